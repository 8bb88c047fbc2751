"""The entities that Home Assistant finds by MQTT discovery.

Keys follow https://www.home-assistant.io/integrations/mqtt/ and the pages of its platforms.
"""

import json
from collections.abc import Iterable
from typing import Any

from hushgrid.nodes.node import Publish

_APPLIANCE_ENTITIES: dict[str, tuple[str, dict[str, Any]]] = {
    "request": ("switch", {}),
    "deadline": ("text", {"max": 40}),
    "override": ("switch", {}),
    "run": ("binary_sensor", {"device_class": "running"}),
    "state": ("sensor", {}),
    "due": ("sensor", {"device_class": "timestamp"}),
    "power_kw": ("sensor", {"device_class": "power", "unit_of_measurement": "kW"}),
    "shortfall_kwh": ("sensor", {"device_class": "energy", "unit_of_measurement": "kWh"}),
}


def discovery_messages(
    prefix: str, base: str, home: str, appliances: Iterable[str]
) -> list[Publish]:
    """Return a retained configuration for each entity. `base` begins the bridge's own topics."""
    node_id = f"hushgrid_{home}"

    def entity(platform: str, object_id: str, name: str, **keys: Any) -> Publish:
        config = {
            "name": name,
            "unique_id": f"{node_id}.{object_id}",
            "availability_topic": f"{base}/availability",
            "qos": 1,
            "device": {"identifiers": [node_id], "name": f"Hushgrid {home}"},
            "origin": {"name": "Hushgrid"},
        }
        topic = f"{prefix}/{platform}/{node_id}/{object_id}/config"
        return Publish(topic, json.dumps(config | keys).encode(), retain=True)

    verdict = {"state_topic": f"{base}/verdict", "json_attributes_topic": f"{base}/verdict"}
    template = "{{ value_json.verdict }}"
    messages = [entity("sensor", "verdict", "Verdict", value_template=template, **verdict)]
    for appliance in appliances:
        for key, (platform, extra) in _APPLIANCE_ENTITIES.items():
            keys = {
                "state_topic": f"{base}/{appliance}/state",
                "value_template": f"{{{{ value_json.{key} }}}}",
            }
            if platform in ("switch", "text"):
                keys["command_topic"] = f"{base}/{appliance}/{key}/set"
            label = key.partition("_")[0]
            messages.append(
                entity(platform, f"{appliance}_{label}", f"{appliance} {label}", **keys, **extra)
            )
    return messages
