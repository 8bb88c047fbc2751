"""The entities that Home Assistant finds by MQTT discovery.

Keys follow https://www.home-assistant.io/integrations/mqtt/ and the pages of its platforms.
"""

import json
from collections.abc import Iterable, Mapping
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


def _energy_input(label: str) -> tuple[str, str, dict[str, Any]]:
    keys = {
        **{"min": 0, "max": 1000, "step": 0.001, "mode": "box", "unit_of_measurement": "kWh"},
        "value_template": f"{{{{ value_json.{label}_kwh }}}}",
        "command_template": f'{{"{label}_wh": {{{{ (value | float * 1000) | round | int }}}} }}',
    }
    return "number", label, keys


# By the reading that each sends to the appliance's `sensors` topic: platform, label and keys.
_FEEDBACK_ENTITIES: dict[str, tuple[str, str, dict[str, Any]]] = {
    "delivered_wh": _energy_input("delivered"),
    "stored_wh": _energy_input("stored"),
    "on": (
        "switch",
        "running",
        {
            **{"payload_on": '{"on": 1}', "payload_off": '{"on": 0}'},
            **{"state_on": "ON", "state_off": "OFF", "value_template": "{{ value_json.on }}"},
        },
    ),
    "full": ("button", "full", {"payload_press": '{"full": 1}'}),
}


def discovery_messages(
    prefix: str, base: str, home: str, appliances: Mapping[str, Iterable[str]]
) -> list[Publish]:
    """Return a retained configuration for each entity. `base` begins the bridge's own topics.

    `appliances` gives, for each, the feedback that Home Assistant is to supply.
    """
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
    limit = {
        **{"state_topic": f"{base}/limit", "value_template": "{{ value_json.limit_kw }}"},
        **{"min": 0, "max": 1000, "step": 0.1, "mode": "box", "unit_of_measurement": "kW"},
    }
    refusal = {
        **{"state_topic": f"{base}/error", "json_attributes_topic": f"{base}/error"},
        # A state holds at most 255 characters.
        **{"value_template": "{{ value_json.error[:255] }}", "force_update": True},
    }
    set_limit = f"{base}/limit/set"
    messages = [
        entity("sensor", "verdict", "Verdict", value_template=template, **verdict),
        entity("number", "limit", "Limit", command_topic=set_limit, **limit),
        entity("button", "lift", "Lift limit", command_topic=set_limit, payload_press="OFF"),
        entity("sensor", "refusal", "Last refused command", **refusal),
    ]
    for appliance, feedback in appliances.items():
        for platform, label, extra in map(_FEEDBACK_ENTITIES.__getitem__, feedback):
            topics = {"command_topic": f"{base}/{appliance}/sensors/set"}
            if "value_template" in extra:
                topics["state_topic"] = f"{base}/{appliance}/state"
            messages.append(
                entity(platform, f"{appliance}_{label}", f"{appliance} {label}", **topics, **extra)
            )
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
