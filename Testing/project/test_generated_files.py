"""The files that `make generated` writes are up to date, and the extension's metadata agrees."""

import json
import re
from collections import Counter

import pytest

from project import cmake_lists, parameters_page


@pytest.mark.parametrize("module", cmake_lists.modules(), ids=lambda module: module.name)
def test_cmake_lists_every_file(module):
    listed, present = set(cmake_lists.listed(module)), set(cmake_lists.present(module))
    assert f"{module.name}.py" in present
    assert listed == present, (
        f"Run `make generated`, or edit {module.name}/CMakeLists.txt: "
        f"add {sorted(present - listed)}, remove {sorted(listed - present)}."
    )


def test_cmake_names_every_module(root):
    found = {path.parent for path in root.glob("*/*.py") if path.stem == path.parent.name}
    assert found == set(cmake_lists.modules())


def test_no_two_modules_install_the_same_file():
    counts = Counter(
        file for module in cmake_lists.modules() for file in cmake_lists.listed(module)
    )
    assert [file for file, count in counts.items() if count > 1] == []


def test_the_parameters_page_is_current():
    written = parameters_page.PAGE.read_text(encoding="utf-8")
    assert written == parameters_page.page(), "Run `make generated`."


def test_the_index_entry_and_cmake_name_one_repository_and_its_pictures(root):
    text = (root / "CMakeLists.txt").read_text()
    fields = dict(re.findall(r'set\(EXTENSION_(\w+) "(.*)"\)', text))
    entry = json.loads((root / "Resources" / "JointPrior.json").read_text())
    assert entry["scm_url"] == fields["HOMEPAGE"] + ".git"
    raw = fields["HOMEPAGE"].replace("github.com", "raw.githubusercontent.com")
    for url in [fields["ICONURL"], *fields["SCREENSHOTURLS"].split()]:
        assert (root / url.removeprefix(f"{raw}/{entry['scm_revision']}/")).is_file(), url
