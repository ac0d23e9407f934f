"""The code that runs in a worker, local or on Dask. It never touches the database."""
