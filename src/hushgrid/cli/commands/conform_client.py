"""`hushgrid conform-client`: the reference HEMS behind the test adapter."""


def command() -> None:
    """Run the reference home on standard input and output, as spec/adapter.md describes.

    Example: `hushgrid conform --client 'hushgrid conform-client'`
    """
    from hushgrid.conformance.client import Adapter, serve

    serve(Adapter())
