"""Renaming and recolouring a structure, wherever it appears."""

from __future__ import annotations

from dataclasses import replace

from jointprior import JointPriorError, Structure
from jointprior.files import name_key

from .belonging import claimedNodes
from .marks import BACKGROUND, allMarks, labelOf
from .segments import segmentsOf
from .session import Session


def restyle(session: Session, structure: Structure) -> None:
    """Give a label another name or colour. Segments are matched by name, so they follow."""
    state = session.state
    new = replace(structure, name=Structure.numbered(structure.label, structure.name.strip()).name)
    others = [each for each in (*state.structures, BACKGROUND) if each.label != new.label]
    if name_key(new.name) in {name_key(each.name) for each in others}:
        raise JointPriorError(f"There is already a structure named {new.name}. Give another name.")
    old = next(each for each in state.structures if each.label == new.label)
    state.setStructures([new if each is old else each for each in state.structures])
    for node in claimedNodes(state.scene):
        if node.IsA("vtkMRMLSegmentationNode"):
            for segment in segmentsOf(node).values():
                if name_key(segment.GetName()) == name_key(old.name):
                    segment.SetName(new.name)
                    segment.SetColor(new.color)
    for node in allMarks(state.scene):
        if node.IsA("vtkMRMLMarkupsNode") and labelOf(node) == new.label:
            node.SetName(node.GetName().replace(old.name, new.name))
            node.GetDisplayNode().SetSelectedColor(new.color)
    if session.preview is not None:
        session.preview.restyle(new)
    session.redraw()
    session.edits.measure()
