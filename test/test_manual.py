"""The manual stays true to the code."""

import re
import runpy
from pathlib import Path

import pytest

from ins_aided.settings import Settings, flatten
from ins_aided.settings.files import changed, read_parameters

CHECKOUT = Path(__file__).resolve().parents[1]
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]


def test_the_parameter_page_is_up_to_date():
    script = runpy.run_path(str(CHECKOUT / "scripts" / "parameter_page.py"))
    assert script["PAGE"].read_text("utf-8") == script["page_text"](), "run scripts/parameter_page.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_parameter_names_exist(page):
    text, names = page.read_text("utf-8"), {name for name, _, _ in flatten(Settings())}
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    groups = "|".join({name.partition(".")[0] for name in names if "." in name})
    for name in re.findall(rf"`((?:{groups})\.\w+)`", text):
        assert name in names or name.endswith((".csv", ".yaml", ".svg", ".py")), name


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("preset", sorted(CHECKOUT.glob("config/*.yaml")), ids=lambda path: path.stem)
def test_a_preset_loads_and_only_the_car_is_the_default(preset):
    assert (changed(Settings(), read_parameters(preset)) == Settings()) == (preset.stem == "car")
