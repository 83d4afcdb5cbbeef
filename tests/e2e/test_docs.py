"""The manual's links lead somewhere, and its configurations load."""
import re
import textwrap

import pytest
import yaml

from driver import SOURCE

PAGES = [SOURCE / "README.md", *sorted(SOURCE.glob("docs/**/*.md"))]
EXAMPLES = [pytest.param(textwrap.dedent(block), id=f"{page.stem}-{n}") for page in PAGES
            for n, block in enumerate(re.findall(r"```yaml\n(.*?) *```", page.read_text(), re.S))]


def anchors(page):
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            for title in re.findall(r"^#+ (.*)", page.read_text(), re.M)}


def test_every_link_resolves_and_every_page_is_linked():
    reached = {PAGES[0]}
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = (page.parent / name).resolve() if name else page
            assert target.exists(), f"{page.name} links {name}"
            assert not anchor or anchor in anchors(target), f"{page.name} links {name}#{anchor}"
            reached.add(target)
    assert not set(PAGES) - reached


@pytest.mark.parametrize("text", EXAMPLES)
def test_an_example_configuration_loads(program, text):
    if "secret_key_file" in yaml.safe_load(text).get("input", {}):
        program.ok("keygen", "roof")
        program.ok("keygen", "desk")
    (program.folder / "my.yaml").write_text(text)
    done = program.call("check", "-c", "my.yaml")
    assert done.returncode == 0, done.stderr
