"""What makes one experiment the same as another: a digest of all that its function and its axes hold.

A hash of a pickle, such as joblib's of a cloudpickle, cannot serve. It has only the name of an imported function, so it
misses an edit. Of any other function it has the line numbers, of a class an id that is new in each process, and of an
object its caches.

- ``digest`` hashes a value as a tree of its parts (Merkle 1987).
- ``parts`` says what the parts of each kind of value are.
- ``definitions`` does so for the package's own objects and SciPy's distributions, and ``code`` for functions.
"""
