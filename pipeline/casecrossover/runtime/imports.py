"""Loads slow libraries while DuckDB is at work."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module


@contextmanager
def loading_meanwhile(*modules: str) -> Iterator[None]:
    """They are loaded when the block ends. It must not import them itself, or it could see them half done."""

    def load() -> None:
        with suppress(Exception):  # which arises again where they are used
            for name in modules:
                import_module(name)

    thread = threading.Thread(target=load, name="casecrossover-imports")
    thread.start()
    try:
        yield
    finally:
        thread.join()
