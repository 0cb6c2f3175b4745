"""What asv runs. It imports every module below this folder, so shared code lives one level up."""

import sys
from pathlib import Path

# Appended, so that the an2cls that asv installed for a commit comes before the checkout's.
sys.path.append(str(Path(__file__).resolve().parents[2]))
