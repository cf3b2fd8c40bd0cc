"""Other codes' models, as the keys of a study. Nothing in their files is ever run."""
