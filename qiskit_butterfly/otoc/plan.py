"""What a run would cost."""

from __future__ import annotations


class OTOCPlan:
    """What a run would cost."""
