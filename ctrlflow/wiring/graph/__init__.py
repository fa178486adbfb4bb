"""A law as a graph of operations: how it is traced, and what is read from it.

The user's method, called on plain floats, is the definition (`plain.py`). Running it on stand-in numbers (`symbols.py`)
once for each way through its branches gives the graph (`tracer.py`). Values, slopes and source code all come from that,
by one table (`operations.py`). `store.py` hands graphs out, and checks them against the method.
"""
