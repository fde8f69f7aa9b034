"""Protocol adapters: usage into the pipeline, decisions out of it. None holds tariff logic."""
