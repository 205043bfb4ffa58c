"""Files and tables to typed, checked rows. `files` knows formats, and the other three what the rows mean."""
