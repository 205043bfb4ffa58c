"""What each assumption is worth. `assumptions` declares them, and `table.sensitivities` tries them one at a time."""
