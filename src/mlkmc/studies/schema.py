"""A JSON Schema of study files and the workflow's config, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from mlkmc.checks import Checked
from mlkmc.experiments import EXPERIMENTS
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.system.system import System
from mlkmc.studies.config import Settings


class _WithoutTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _reference(name: str) -> dict[str, str]:
    return {"$ref": f"#/$defs/{name}"}


def json_schema() -> dict[str, Any]:
    """The schema of the canonical spellings. The program itself accepts more."""
    keywords = {name: kind.keywords for name, kind in EXPERIMENTS.items()}
    records: list[type[Checked]] = [Model, System, Settings, *keywords.values()]
    _, schema = models_json_schema(
        [(record, "validation") for record in records], schema_generator=_WithoutTitles
    )
    definitions = schema["$defs"]
    for name in ("Model", "System"):  # each key has its own description here
        definitions[name]["description"] = definitions[name]["description"].split("\n\nParam")[0]
    for name, definition in definitions.items():
        if name in (record.__name__ for record in records) or "kind" in definition["properties"]:
            definition.pop("required", None)  # a sweep or an overlay may supply any key
    model = definitions["Model"]["properties"]
    model["shape"] = {**model["shape"], "type": ["array", "integer"]}
    model["split"] = {"type": "number", "description": "Move the core of long into short."}
    for key in ("short", "long"):
        potential = model[key]["anyOf"][0] = {"anyOf": model[key]["anyOf"][0]["oneOf"]}
        model[key]["anyOf"].append({"type": "array", "items": potential})
    table = {"type": "string", "description": "A CSV file with the columns distance and weight."}
    definitions["Tabulated"]["properties"]["file"] = table
    spacing = {
        "type": "number",
        "description": "The lattice spacing, in the file's unit of length.",
    }
    definitions["Tabulated"]["properties"]["spacing"] = spacing
    definitions["Term"]["properties"] |= {"file": table, "spacing": spacing}
    system, cell = definitions["System"]["properties"], definitions["Cell"]["properties"]
    system["shape"] = model["shape"]
    system["file"] = {
        "type": "string",
        "description": "Another study, a Zacros folder or a kmcos file.",
    }
    system["periodic"] = {**system["periodic"], "type": ["array", "boolean"]}
    for name in ("Term", "Process", "BarrierTerm"):
        definitions[name]["properties"]["at"]["anyOf"].append({"type": "string"})
    cell["sites"]["anyOf"][0]["additionalProperties"] = {
        "type": "array"
    }  # one position, or a list of them
    cell["coordination"]["anyOf"][1]["additionalProperties"]["type"] = ["array", "integer"]
    of_a_file = system["lattice"]["anyOf"][2]
    of_a_file["properties"] = {key: cell[key] for key in ("bonds", "coordination", "alloy")}
    for name, kind in keywords.items():
        definitions[kind.__name__]["properties"] |= {
            "experiment": {"const": name},
            "model": {"anyOf": [_reference("Model"), _reference("System"), {"type": "string"}]},
            "marks": {"type": "object", "description": "Lines to draw, by label."},
            "labels": {"type": "object", "description": "The text on axes, by variable or key."},
            "route": {"type": "array", "description": "Processes, for a free-energy diagram."},
            "sweep": {"type": "object", "description": "Each key becomes a dimension."},
            "title": {
                "type": ["string", "number"],
                "description": "The heading of the figure and the table.",
            },
            "timing": {"type": "boolean", "description": "Whether its jobs run alone."},
        }
    definitions["Study"] = {"anyOf": [_reference(kind.__name__) for kind in keywords.values()]}
    studies = {"anyOf": [_reference("Study"), {"type": "null"}]}
    definitions["Settings"]["properties"]["studies"] = {
        "type": "object",
        "additionalProperties": studies,
    }
    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        "title": "An mlkmc study, or the workflow's config",
        "anyOf": [_reference("Study"), _reference("Settings")],
        "$defs": definitions,
    }
