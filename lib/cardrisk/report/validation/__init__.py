"""The sections that set the forecast against other methods and other assumptions."""
