"""What ckopt keeps on disk: the journal of a study, its disposable cache, and saved models."""
