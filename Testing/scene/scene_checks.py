"""What the scene tests and the desktop tests look at."""

import numpy as np

from jointprior import Volume
from jointprior.phantoms import PHANTOM_STRUCTURES
from JointPriorLib.scene.segments import labelsFromNode
from JointPriorLib.scene.tools import Tools
from JointPriorLib.scene.volumes import volumeFromNode


def nodeIds(scene):
    """Return the scene's nodes, apart from its own fittings, such as colour tables and views."""
    nodes = [scene.GetNthNode(n) for n in range(scene.GetNumberOfNodes())]
    tree = scene.GetSubjectHierarchyNode()
    return {node.GetID() for node in nodes if not (node.GetSingletonTag() or node is tree)}


def labelsOf(node, image, structures=PHANTOM_STRUCTURES):
    return labelsFromNode(node, structures, volumeFromNode(image)).voxels


def dice(found, truth, label):
    return (
        2 * np.sum((found == label) & (truth == label)) / np.sum([found == label, truth == label])
    )


def centerOf(phantom, label):
    """Return the world position of a structure's centre."""
    index = np.argwhere(labelsOf(*phantom) == label).mean(axis=0)
    return positionOf(phantom.image, index)


def positionOf(image, index):
    return (volumeFromNode(image).voxel_to_ras @ [*index, 1])[:3]


def paint(session, label, mask, erases=False):
    stroke = Volume(mask, volumeFromNode(session.state.image).voxel_to_ras)
    Tools(session).stroke(label, stroke, erases=erases)


def settle(session):
    session.run()
    session.wait()
    return shown(session)


def shown(session):
    return labelsOf(session.preview.node, session.state.image, session.preview.structures)


def middleOf(labels, label):
    return tuple(np.argwhere(labels == label).mean(axis=0).round().astype(int))


def edgeOf(labels, label):
    """Return a structure's last voxel along the first axis, at its middle."""
    _, j, k = middleOf(labels, label)
    return np.array([np.flatnonzero(labels[:, j, k] == label).max(), j, k])
