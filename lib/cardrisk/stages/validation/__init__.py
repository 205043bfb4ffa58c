"""Steps that set the forecast against other methods and other assumptions. They inform, and never stop a run."""
