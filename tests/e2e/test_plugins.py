"""Finding, loading and listing plugins."""
import shutil
import subprocess

import pytest

from driver import BUILD, PROBES, SOURCE


def refusal(program, *args):
    done = program.call(*args)
    assert done.returncode == 2, done.stderr
    return done.stderr


def place(program, folder, name):
    (program.folder / folder).mkdir(parents=True, exist_ok=True)
    shutil.copy(PROBES / "probe.so", program.folder / folder / f"{name}.so")


def file_of(program, *args):
    return program.ok("plugins", *args).stdout.splitlines()[1]


def test_every_shipped_plugin_is_listed_and_described(program):
    del program.env["FADESCOPE_PLUGIN_PATH"]
    listing = program.ok("plugins")
    assert listing.stderr == ""
    shipped = sorted((BUILD / "plugins").glob("*.so"))
    assert {"ls", "sparse", "joint", "sim", "file"} <= {path.stem for path in shipped}
    for path in shipped:
        assert f"\n  {path.stem} " in listing.stdout
        assert file_of(program, path.stem) == str(path)


def test_a_description_gives_defaults_units_and_figures(program):
    text = program.ok("plugins", "PROBE").stdout
    for part in ("probe (estimator): Tests the host", "lag: 0  (whole number, 0 to 8)", "sleep_s: 0  (number s)",
                 "fault: none  (none | error |", "Figures: calls, mark"):
        assert part in text


def test_the_search_goes_from_plugin_path_to_the_variable_to_the_install_folder(program):
    for folder in ("conf/first", "conf/second", "variable"):
        place(program, folder, "ls")
    (program.folder / "conf/c.yaml").write_text("plugin_path: [nowhere, first, second]")
    program.env["FADESCOPE_PLUGIN_PATH"] = "::variable:variable/"
    listing = program.ok("plugins", "-c", "conf/c.yaml").stdout
    assert listing.split("Searched")[1].split() == [
        "conf/nowhere", "(missing)", "conf/first", "conf/second", "variable", str(BUILD / "plugins")]
    assert "variable/ls.so is hidden by conf/first/ls.so" in listing
    for winner in ("conf/first/ls.so", "conf/second/ls.so", "variable/ls.so"):
        assert file_of(program, "ls", "-c", "conf/c.yaml") == winner
        (program.folder / winner).unlink()
    assert file_of(program, "ls", "-c", "conf/c.yaml") == str(BUILD / "plugins/ls.so")


def test_the_working_folder_is_not_searched(program):
    place(program, ".", "mine")
    program.env["FADESCOPE_PLUGIN_PATH"] = ":"
    assert "no plugin 'mine'" in refusal(program, "plugins", "mine")
    program.ok("check", "--set", "estimators=mine.so")


def test_a_file_name_is_relative_to_the_configuration(program):
    place(program, "conf", "mine")
    (program.folder / "conf/c.yaml").write_text("estimators: [{plugin: mine.so, lag: 2}]")
    program.ok("check", "-c", "conf/c.yaml")


@pytest.mark.parametrize("plugin, cause, remedy", [
    ("sprase", "did you mean 'sparse'?", "add its folder to plugin_path"),
    ("gone.so", "cannot load gone.so: No such file", "build it"),
    ("probe_nameless", "no symbol fade_plugin_entry", "FADE_EXPORT"),
    ("probe_future", "ABI 99, and this fadescope has ABI 1", "rebuild it"),
    ("half.so", "not a whole shared object", "-shared -fPIC"),
    ("./c.yaml", "not a whole shared object", "-shared -fPIC"),
    ("./", "not a file", "plugin_path"),
])
def test_a_plugin_that_cannot_load_is_named_with_its_remedy(program, plugin, cause, remedy):
    (program.folder / "half.so").write_bytes((PROBES / "probe.so").read_bytes()[:5000])
    (program.folder / "c.yaml").write_text(f"estimators:\n  - ls\n  - plugin: {plugin}\n")
    in_file = refusal(program, "check", "-c", "c.yaml")
    assert "c.yaml:3: estimators.1.plugin: " in in_file
    for message in (in_file, refusal(program, "plugins", plugin)):
        assert cause in message and remedy in message


def test_a_broken_plugin_hides_no_other(program):
    done = program.ok("plugins")
    assert "\n  probe " in done.stdout and "probe_future" not in done.stdout
    assert "probe_future.so" in done.stderr


@pytest.mark.parametrize("old, new, message", [
    ("calloc(1, sizeof *p)", "({ extern void *absent(void); absent(); })", "undefined symbol: absent; rebuild it"),
    (".config_size = sizeof(config)", ".config_size = 0", "parameter lag lies outside its struct"),
    (".param_size = sizeof *params", ".param_size = 0", "param_size"),
    (".estimate = estimate", ".estimate = NULL", "set its kind, name"),
    ('.name = "after"', '.name = "lag"', "parameter lag is declared twice"),
    ('.name = "after"', '.name = "every"', "'every' is a key of the host's"),
    (".max = 8", ".min = 1", "min above its max"),
])
def test_a_mistake_in_a_plugin_is_named(program, old, new, message):
    source = (SOURCE / "tests/plugins/probe.c").read_text()
    assert old in source
    (program.folder / "mine.c").write_text(source.replace(old, new))
    subprocess.run(["cc", "-shared", "-fPIC", "-I", SOURCE / "core/include", "mine.c", "-o", "mine.so", "-lm"],
                   cwd=program.folder, check=True)
    assert message in refusal(program, "check", "--set", "estimators=mine.so")
