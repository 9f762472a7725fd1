"""The examples in each command's help. They build on one another, in this order."""

# A line of more than 78 characters would wrap in the help, and could not be copied.
EXAMPLES = {
    "demo": ["csifb demo"],
    "simulate": [
        "csifb simulate -o up.npy --samples 1000",
        "csifb simulate -o down.npy --samples 100 --link downlink --seed 1",
    ],
    "train": ["csifb train up.npy -o cell.csifb --array 8x8 --codec adaptive --snr-db 10"],
    "encode": ["csifb encode cell.csifb down.npy -o reports.feedback --bits 512"],
    "decode": ["csifb decode cell.csifb reports.feedback -o decoded.npy"],
    "evaluate": ["csifb evaluate cell.csifb down.npy --bits 256,1024 --snr-db 10"],
    "inspect": ["csifb inspect cell.csifb --bits 256,1024"],
    "export": ["csifb export cell.csifb -o radio", "csifb export -o radio --target aarch64"],
}


def epilog(command: str) -> str:
    """Each line is a paragraph, since older Typers join the lines within one."""
    lines = EXAMPLES[command]
    return "\n\n".join(["Examples:" if len(lines) > 1 else "Example:", *lines])
