"""What each process of tests/forking.py finds ready. Only their common parent imports this."""

from bmw_explorer.commands import lasting_imports

with lasting_imports():
    import anndata  # noqa: F401
    import holoviews.plotting.bokeh  # noqa: F401
    import matplotlib.figure  # noqa: F401

    import bmw_explorer.views.server  # noqa: F401
    from bmw_explorer.analysis.warm_up import warm_up
    from bmw_explorer.numba_cache import provide_numba_cache

    provide_numba_cache()
    import scanpy  # noqa: F401

    warm_up()
