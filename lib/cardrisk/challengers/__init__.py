"""Other methods of forecasting the same losses, to set beside the pipeline's own. They change no booked figure."""
