"""The image, the prior, and the atlas."""

from __future__ import annotations

import qt
from slicer.i18n import tr as _

from jointprior import METHODS

from ..scene.logic import Workbench
from ..scene.nodes import Node
from ..scene.request import CHANNEL_ROLES
from ..scene.state import PRIOR_ATTRIBUTE
from .part import SCALARS, Part, enable, note, row, setChoices
from .views import showImage

_PRIOR_FILES = "JointPrior priors (*.jprior)"
_IMAGES = [*SCALARS, "vtkMRMLVectorVolumeNode"]


class ImagePart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "imagePart")
        box = self.nodeBox("Image", _IMAGES, _("The scan to segment."), _("Choose an image"))
        self.bindNode(box, lambda: self.state.image, self._choose)
        self._sample = self.button(
            "sample",
            _("Try sample data"),
            _("Generate eight labelled phantoms to learn from, and one more to segment."),
            lambda: showImage(self.bench.loadSample().image),
        )
        self.form.addRow(_("Image:"), row(box, self._sample, stretchFirst=True))

    def show(self) -> None:
        self._sample.visible = self.state.image is None

    def _choose(self, image: Node) -> None:
        self.state.setReference("Image", image)
        showImage(image)


class PriorPart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "priorPart")
        tip = _("What has been learned from labelled scans. It is saved with the scene.")
        box = self.referenceBox("Prior", ["vtkMRMLTextNode"], tip, _("No prior"))
        box.addAttribute("vtkMRMLTextNode", PRIOR_ATTRIBUTE)
        load = self.button("loadPrior", _("Load…"), _("Open a prior file."), self._load)
        self._save = self.button(
            "savePrior", _("Save…"), _("Write the prior to a file."), self._write
        )
        self.form.addRow(_("Prior:"), row(box, load, self._save, stretchFirst=True))

    def show(self) -> None:
        enable(self._save, "" if self.state.prior else _("There is no prior to save."))

    def _load(self) -> None:
        if path := qt.QFileDialog.getOpenFileName(self.widget, _("Load a prior"), "", _PRIOR_FILES):
            self.bench.loadPrior(path)

    def _write(self) -> None:
        prior = self.bench.requirePrior()
        title = _("Save the prior")
        if prior.has_images:
            title = _(
                "Save the prior (it holds crops of the training scans: share it as you would them)"
            )
        if path := askSavePath(self.widget, title, _PRIOR_FILES, "jprior"):
            prior.save(path)


def askSavePath(parent: object, title: str, kinds: str, suffix: str) -> str:
    """Ask for a file name. The dialog adds the suffix before it checks for an existing file."""
    dialog = qt.QFileDialog(parent, title, "", kinds)
    dialog.acceptMode, dialog.defaultSuffix = qt.QFileDialog.AcceptSave, suffix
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
