"""Reading users' files. Nothing here knows of searches.

A table is read in three steps:

1. `opening` turns a file into a `Table` of named columns. `decoding` unpacks and decodes the
   bytes. Then `delimited` reads text, with the help of `layouts` and `headers`, and `frames` reads
   the formats whose columns have types.
2. `values` and `times` give the columns a meaning. `quantities` reads a single number or unit.
3. `readings` arranges them as sensors over time, `labelled` as normal and anomalous values, and
   `spans` as periods of time. `long_tables` and `streams` extend `readings`.

Every step guesses, and warns of what it changes. A user's `hints` overrule the guesses.
"""
