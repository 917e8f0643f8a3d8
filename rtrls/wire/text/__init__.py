"""Lines of text to samples, by one set of rules for links and files.

Compiled, for each line:  scanner (reader → trimming → cells or labels → where) → decoder
In Python, once:          survey → dialects → tables or labelled → discovery → codec

Discovery sees lines only through the compiled scanner, and tries rows on the compiled decoder.
In the kernels, `&` and `|` stand for `and` and `or` between cheap tests: they compile faster.
"""
