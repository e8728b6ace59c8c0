"""What each process of tests/forking.py finds ready. Only their common parent imports this."""

from bmw_explorer.commands import lasting_imports

with lasting_imports():
    import anndata  # noqa: F401
    import matplotlib.figure  # noqa: F401

    import bmw_explorer.views.server  # noqa: F401
    from bmw_explorer.numba_cache import provide_numba_cache
    from bmw_explorer.views.warm_up import load_views, warm_up

    provide_numba_cache()
    import scanpy  # noqa: F401

    # Each is done once in a process, so no fork does it again.
    for start in (load_views, warm_up):
        start().finished.wait()
