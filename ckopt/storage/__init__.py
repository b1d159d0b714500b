"""A study on disk: the journal, which is the record, and the search cache, which is disposable."""
