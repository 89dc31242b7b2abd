"""One route against another: the cross-check, and the whole analysis of a book."""
