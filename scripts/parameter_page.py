"""Writes docs/parameters.md from the settings' own descriptions. A test holds the page to it."""

import json
import math
from itertools import groupby
from pathlib import Path

from ins_aided.settings import Settings, flatten

PAGE = Path(__file__).resolve().parents[1] / "docs" / "parameters.md"
HEAD = """# Parameters

One ROS parameter file configures the five nodes and the offline commands:

```yaml
/**:
  ros__parameters:
    imu.mounting_rpy_deg: [180.0, 0.0, 90.0]
    gnss.antenna_m: [0.4, 0.0, 1.2]
```

Give it to the launch as `ins_params_file:=FILE` and to a command as `--config FILE`. `--config` also takes the name
of a preset in `config/`, and can be repeated; `--set NAME=VALUE` comes last. A misspelt name or a value out of range is
refused. The nodes read their parameters once, at the start.

Most installations need only the IMU's mounting and units, which `ins-aided check` finds, and the antenna's position.
The noise figures are first guesses that the filter adapts.

`python scripts/parameter_page.py` makes this page.
"""


def page_text() -> str:
    lines, general_first = [HEAD], sorted(flatten(Settings()), key=lambda member: "." in member[0])
    for group, members in groupby(general_first, lambda member: member[0].rpartition(".")[0]):
        lines += [f"## {group or 'General'}\n", "| name | default | unit | allowed | meaning |", "|---" * 5 + "|"]
        for name, default, about in members:
            low, high = about.limits
            allowed = ", ".join(about.choices) or (f"{low:g} to {high:g}" if math.isfinite(high) else "")
            lines.append(f"| `{name}` | `{json.dumps(default)}` | {about.unit} | {allowed} | {about.text} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page_text(), encoding="utf-8")
