"""The process of a Python estimator. The host starts it, with the estimator's file as its argument."""
import sys

REMEDY = "name another interpreter in the entry's `python`, or in FADESCOPE_PYTHON"

if __name__ == "__main__":
    # This file must parse in any Python, to be able to say that it is too old.
    if sys.hexversion < 0x03090000:
        sys.exit(sys.executable + " is older than Python 3.9; " + REMEDY)
    try:
        import numpy  # noqa: F401
    except ImportError:
        sys.exit(sys.executable + " cannot import NumPy; install it, or " + REMEDY)
    from fadescope.child import serve
    serve(sys.argv[1])
