"""The formats of models."""

from langsim.formats.format import Format

MODEL_FORMATS = (
    Format(
        "PNML",
        "model",
        (".pnml", ".apnml"),
        "langsim.formats.pnml.reading:read_pnml",
        sniff=r"<(\w+:)?pnml\b",
    ),
)
