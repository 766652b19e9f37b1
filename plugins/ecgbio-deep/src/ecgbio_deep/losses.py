"""The losses. Each maps a batch's embeddings and their people to one number."""

import torch
from torch import Tensor, nn
from torch.nn import functional

_SCALE = 12.0  # turns cosines into logits; it is one over the temperature
_LARGEST_COSINE = 1 - 1e-6  # the arc cosine's slope is infinite at 1


class Softmax(nn.Module):
    """Cross-entropy of a linear classifier of the training people."""

    def __init__(self, n_features: int, n_people: int) -> None:
        super().__init__()
        self.classifier = nn.Linear(n_features, n_people)

    def forward(self, embeddings: Tensor, people: Tensor) -> Tensor:
        return functional.cross_entropy(self.classifier(embeddings), people)


class Angular(nn.Module):
    """Cross-entropy of the cosines to each person's centre, with a margin for the true person.

    This is the additive angular margin loss, known as ArcFace.
    """

    def __init__(self, n_features: int, n_people: int, margin: float) -> None:
        super().__init__()
        self.centres = nn.Parameter(torch.randn(n_people, n_features) / n_features**0.5)
        self.margin = margin

    def forward(self, embeddings: Tensor, people: Tensor) -> Tensor:
        cosines = functional.normalize(embeddings) @ functional.normalize(self.centres).T
        angles = torch.acos(cosines.clamp(-_LARGEST_COSINE, _LARGEST_COSINE))
        margins = self.margin * functional.one_hot(people, len(self.centres))
        # Past half a turn the cosine would rise again, and reward a worse angle.
        logits = _SCALE * torch.cos((angles + margins).clamp(max=torch.pi))
        return functional.cross_entropy(logits, people)


class Contrastive(nn.Module):
    """The supervised contrastive loss: each row should pick its own person's from the batch."""

    def forward(self, embeddings: Tensor, people: Tensor) -> Tensor:
        unit = functional.normalize(embeddings)
        itself = torch.eye(len(people), dtype=torch.bool, device=people.device)
        logits = (_SCALE * unit @ unit.T).masked_fill(itself, -torch.inf)
        genuine = (people[:, None] == people) & ~itself
        genuine_log_chances = logits.log_softmax(dim=1).masked_fill(~genuine, 0)
        return -(genuine_log_chances.sum(dim=1) / genuine.sum(dim=1)).mean()


def loss_named(name: str, n_features: int, n_people: int, margin: float) -> nn.Module:
    """Return a new loss, with any weights of its own."""
    if name == "angular":
        return Angular(n_features, n_people, margin)
    if name == "softmax":
        return Softmax(n_features, n_people)
    return Contrastive()
