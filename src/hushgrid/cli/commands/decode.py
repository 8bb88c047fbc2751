"""`hushgrid decode`: explain a captured packet."""

from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli.output import JsonFlag, emit


def command(
    packet: Annotated[
        str,
        typer.Argument(help="Hex, a file of hex or raw bytes, - for standard input, or a view."),
    ],
    number: Annotated[
        int | None, typer.Option(min=1, max=2**31, metavar="N", help="Take the view's Nth packet.")
    ] = None,
    topic: Annotated[
        str | None, typer.Option(help="Its MQTT topic, which a link packet needs.")
    ] = None,
    keys: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SOURCE", help="A run folder, view, key file or hex seed; repeatable."
        ),
    ] = None,
    public_key: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HEX", help="A signer's key, or the other end's link key; repeatable."
        ),
    ] = None,
    roster: Annotated[
        str | None, typer.Option(metavar="PACKET", help="The signed roster, for its keys.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Explain a packet, as far as the keys allow. Exits with 1 if it is bad or does not open.

    Example: `hushgrid decode runs/latest/views/broker.msgpack --number 20 --keys runs/latest`
    """
    from hushgrid.conformance.decoding.explain import explain
    from hushgrid.conformance.decoding.keyring import Keyring, read_packet, recorded_packet
    from hushgrid.conformance.decoding.text import outline
    from hushgrid.testbed.views import SUFFIX

    sources = keys or []
    if number or packet.endswith(SUFFIX):
        _, topic, data, _ = recorded_packet(Path(packet), number or 1)
        sources = [packet, *sources]
    else:
        data = read_packet(packet)
    keyring = Keyring(sources, public_key or [], read_packet(roster) if roster else None)
    found = explain(data, topic, keyring)
    emit(found, outline({k: each for k, each in found.items() if k != "format"}), as_json=as_json)
    if found["problem"]:
        raise typer.Exit(1)
