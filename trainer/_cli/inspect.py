"""`csifb inspect`."""

from . import options
from .output import print_json, print_table


def inspect(
    model_path: options.ModelPath, bits: options.Lengths = None, as_json: options.Json = False
) -> None:
    """Show what a model holds."""
    from csifb_kernel import Model

    from .._evaluation.description import describe

    model = Model.load(model_path)
    facts = describe(model, options.parse_lengths(bits, model))
    if as_json:
        print_json(facts)
        return
    sections, lengths = facts.pop("section_bytes"), facts.pop("lengths")
    for key, value in facts.items():
        if value is not None:
            text = " x ".join(map(str, value)) if isinstance(value, list) else value
            print(f"{key.replace('_', ' '):15}{text}")
    print()
    print_table([{"section": name, "bytes": size} for name, size in sections.items()])
    print()
    for row in lengths:
        row["bits_on_the_first"] = row.pop("allocation")[0]
    print_table(lengths)
