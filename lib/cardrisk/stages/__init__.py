"""The steps of the pipeline, which read, call a subject and write. Start with `step`, `wiring` and `runner`."""
