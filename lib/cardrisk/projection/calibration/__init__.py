"""What turns the paper's transition model into a forecast: age, vintage, season, today's level and the anchor."""
