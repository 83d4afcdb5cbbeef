"""The manual's links lead somewhere, its examples are accepted, and it explains what the program writes."""
import re
import textwrap

import pytest
import yaml

from driver import SOURCE, results

PAGES = [SOURCE / "README.md", *sorted(SOURCE.glob("docs/**/*.md"))]
EXAMPLES = [pytest.param(textwrap.dedent(block), id=f"{page.stem}-{n}") for page in PAGES
            for n, block in enumerate(re.findall(r"```yaml\n(.*?) *```", page.read_text(), re.S))]
OPTION = r"(?<= )--?[a-z][a-z-]*"


def anchors(page):
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            for title in re.findall(r"^#+ (.*)", page.read_text(), re.M)}


def test_every_link_resolves_and_the_index_has_every_page():
    indexed = {PAGES[0]}
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = (page.parent / name).resolve() if name else page
            assert target.exists(), f"{page.name} links {name}"
            assert not anchor or anchor in anchors(target), f"{page.name} links {name}#{anchor}"
            if page == PAGES[0]:
                indexed.add(target)
    assert not set(PAGES) - indexed


def test_every_command_is_listed_and_takes_the_options_shown(program):
    commands = re.findall(r"^  ([a-z]+) ", program.ok("--help").stdout, re.M)
    assert len(commands) > 10
    manual = "\n".join(page.read_text() for page in PAGES)
    for command in commands:
        assert f"`{command}`" in (SOURCE / "docs/start.md").read_text()
        assert re.search(rf'^\.B[IR]? "?{command}\b', (SOURCE / "packaging/fadescope.1").read_text(), re.M), command
        offered = set(re.findall(OPTION, program.ok(command, "--help").stdout))
        for line in re.findall(rf"fadescope {command} [^`#|\n]*", manual):
            assert set(re.findall(OPTION, line)) <= offered, line


def test_every_key_of_a_result_is_explained(program):
    line, = results(program.lines("analyze", "-c", SOURCE / "configs/lte.yaml", "--duration", "30ms", "--summary"),
                    "sparse")
    explained = set(re.findall(r"`(\w+)`", (SOURCE / "docs/results.md").read_text()))
    assert not {*line, *line["paths"][0]} - explained


@pytest.mark.parametrize("text", EXAMPLES)
def test_an_example_configuration_loads(program, text):
    if "secret_key_file" in yaml.safe_load(text).get("input", {}):
        program.ok("keygen", "roof")
        program.ok("keygen", "desk")
    (program.folder / "my.yaml").write_text(text)
    done = program.call("check", "-c", "my.yaml")
    assert done.returncode == 0, done.stderr
