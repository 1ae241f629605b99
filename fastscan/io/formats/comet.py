"""CoMEt's .m2: each line has a patient, and then that patient's events."""

import re

from fastscan.io.contents.events import Events, Mark
from fastscan.io.contents.matrix import checked_samples
from fastscan.io.recognition.description import Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.lines import read_lines


def describe(look: Look) -> Description | None:
    if not re.search(r"\.m2(\.\w+)?$", look.path):
        return None
    return Description(look, "CoMEt .m2", "certain", "its name ends in .m2", "a line for each patient")


def read(found: Description) -> Events:
    look = found.look
    events, patients = Events(look.name, found.format), []
    for number, line in read_lines(look.source, look.reading.text.encoding):
        if line.strip() and not line.startswith("#"):
            patient, *genes = (cell.strip() for cell in line.split("\t"))
            patients.append(patient)
            events.add(number, patient, filter(None, genes), Mark())
    events.assayed = checked_samples(patients, look.name)
    return events


FORMAT = Format("alterations", describe, read)
