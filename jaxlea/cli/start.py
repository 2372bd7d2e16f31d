"""Where the program begins, before anything heavy is imported."""

import gc


def main() -> None:
    """Importing JAX makes many objects and no garbage, and tracing makes many that live briefly."""
    gc.disable()
    from jaxlea.cli import main as program

    gc.freeze()
    gc.set_threshold(100_000)
    gc.enable()
    try:
        program.main()
    finally:
        gc.freeze()  # or leaving would walk all of them once more
