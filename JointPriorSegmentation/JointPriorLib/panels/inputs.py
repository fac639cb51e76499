"""The image, the prior, and the atlas."""

from __future__ import annotations

import qt
import slicer
from slicer.i18n import tr as _

from jointprior import METHODS, Caution, Prior

from ..scene.logic import Workbench
from ..scene.priors import PRIOR_ATTRIBUTE, PRIOR_CLASS
from ..scene.request import CHANNEL_ROLES
from ..scene.viewing import IMAGE_CLASSES
from .arranging import arrangerOf
from .cautions import CautionList, Remedy
from .part import SCALARS, Part, Widget, enable, note, row, setChoices

_PRIOR_FILES = "JointPrior priors (*.jprior)"


class ImagePart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "imagePart")
        box = self.nodeBox("Image", IMAGE_CLASSES, _("The scan to segment."), _("Choose an image"))
        self.bindNode(box, lambda: self.state.image, self.session.choose)
        self._sample = self.button(
            "sample",
            _("Try sample data"),
            _("Generate eight labelled phantoms to learn from, and one more to segment."),
            self.bench.loadSample,
        )
        self.form.addRow(_("Image:"), row(box, self._sample, stretchFirst=True))

    def refresh(self) -> None:
        super().refresh()
        if not self.bench.browser.isShown:
            arrangerOf(self.session).update()

    def applies(self) -> bool:
        return not self.bench.worklist.isAtWork  # The list names the scan.

    def show(self) -> None:
        self._sample.visible = self.state.image is None


class PriorPart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "priorPart")
        tip = _("What has been learned from labelled scans. It is saved with the scene.")
        box = self.referenceBox("Prior", [PRIOR_CLASS], tip, _("No prior"))
        box.addAttribute(PRIOR_CLASS, PRIOR_ATTRIBUTE)
        load = self.button("loadPrior", _("Load…"), _("Open a prior file."), self._load)
        self._save = self.button(
            "savePrior", _("Save…"), _("Write the prior to a file."), self._write
        )
        self.form.addRow(_("Prior:"), row(box, load, self._save, stretchFirst=True))
        self._expected = note(name="expectedDice")
        self._troubles = CautionList(self, "trainingWarnings", self._remedyFor)
        tip = _("Hide the warnings about the training cases.")
        self._dismiss = self.button("dismiss", _("Dismiss"), tip, bench.learning.forgetWarnings)
        self.form.addRow(self._expected)
        self.form.addRow(self._troubles.widget)
        self.form.addRow(self._dismiss)

    def show(self) -> None:
        prior, troubles = self.state.prior, self.bench.learning.warnings
        enable(self._save, "" if prior else _("There is no prior to save."))
        self._expected.text, self._expected.toolTip = _expectation(prior) if prior else ("", "")
        self._expected.visible = bool(self._expected.text) and self.state.method == "auto"
        self._troubles.show(troubles)
        self._dismiss.visible = bool(troubles)

    def _remedyFor(self, caution: Caution) -> Remedy | None:
        number = self.bench.training.rowNamedIn(caution.cause)
        if number is None:
            return None
        return Remedy(_("Show"), _("Show this training case."), lambda: self.bench.showCase(number))

    def _load(self) -> None:
        if path := qt.QFileDialog.getOpenFileName(self.widget, _("Load a prior"), "", _PRIOR_FILES):
            self.bench.loadPrior(path)

    def _write(self) -> None:
        prior = self.bench.requirePrior()
        withoutScans = qt.QCheckBox(_("Without scans"))
        withoutScans.objectName = "withoutScans"
        withoutScans.checked, withoutScans.enabled = not prior.holds_scans, prior.holds_scans
        explanation = _(
            "The full prior holds each training case's outlines and a crop of its scan: share it "
            "as you would them. Without scans, it holds no single patient's voxels or outlines, "
            "and cannot learn more. It still holds means, network weights and each case's volumes."
        )
        options = row(withoutScans, note(explanation))
        options.layout().setStretch(0, 0)
        if path := askSavePath(self.widget, _("Save the prior"), _PRIOR_FILES, "jprior", options):
            with slicer.util.WaitCursor():
                (prior.without_scans() if withoutScans.checked else prior).save(path)


def _expectation(prior: Prior) -> tuple[str, str]:
    """Return a line on the Dice to expect, and a tooltip with each structure's."""
    found = {each.name: prior.expected_dice(each.label) for each in prior.structures}
    known = {name: dice for name, dice in found.items() if dice is not None}
    if not known:
        return "", ""
    low, high = (f"{bound(known.values()):.2f}" for bound in (min, max))
    text = _("Expect a Dice of {low}.") if low == high else _("Expect a Dice of {low} to {high}.")
    tip = [_("On the few cases that training left out at first:")]
    tip += [f"{name}: {dice:.2f}" for name, dice in known.items()]
    return text.format(low=low, high=high), "\n".join(tip)


def askSavePath(parent: Widget, title: str, kinds: str, suffix: str, options: Widget = None) -> str:
    """Ask for a file name. The dialog adds the suffix before it checks for an existing file."""
    dialog = qt.QFileDialog(parent, title, "", kinds)
    dialog.acceptMode, dialog.defaultSuffix = qt.QFileDialog.AcceptSave, suffix
    if options is not None:
        dialog.setOption(qt.QFileDialog.DontUseNativeDialog)  # Only Qt's own takes more widgets.
        dialog.layout().addWidget(options, dialog.layout().rowCount(), 0, 1, -1)
    path = dialog.selectedFiles()[0] if dialog.exec_() else ""
    dialog.deleteLater()
    return path


class AtlasPart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "atlasPart", _("Atlas and channels"))
        self.form.addRow(
            note(_("Give a template and a probability map for each class, or use the prior's own."))
        )
        tip = _("The image that the maps were drawn on. It is registered to the scan.")
        self.form.addRow(_("Template:"), self.referenceBox("AtlasTemplate", SCALARS, tip))
        tip = _("Add and name classes under Structures and seeds.")
        self._structure = self.comboBox("atlasClass", tip, lambda: None)
        box = self.nodeBox("atlasMap", SCALARS, _("Its probabilities, 0 to 1 or 0 to 255."))
        self.bindNode(
            box,
            lambda: self.state.reference(self._role()),
            lambda node: self.state.setReference(self._role(), node),
        )
        self.form.addRow(_("Map of:"), row(self._structure, box))
        for role in CHANNEL_ROLES:
            tip = _("A further image of the same anatomy, such as T2.")
            self.form.addRow(_("Channel:"), self.referenceBox(role, SCALARS, tip))

    def applies(self) -> bool:
        return METHODS[self.state.method].uses_atlas

    def show(self) -> None:
        setChoices(self._structure, [(each.name, each.label) for each in self.state.structures])

    def _role(self) -> str:
        return f"AtlasMap.{self._structure.currentData or self.state.structures[0].label}"
