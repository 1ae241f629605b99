"""The words of a subtypes report."""

from typing import Any

READING = (
    "The p-value is of a score test that the variant goes with any subtype. For the leading hits, each beta is a "
    "log odds ratio per effect allele, and the heterogeneity test asks whether subtypes differ. Doubt a hit whose "
    "status is low_count."
)
CITATIONS = (
    "Zhang H, Zhao N, Ahearn TU, Wheeler W, Garc\u00eda-Closas M, Chatterjee N (2021). Biostatistics 22:772-788.",
)


def methods(record: dict[str, Any]) -> str:
    options, mixed = record["options"], record["fixed"] is not None
    sentences = [
        f"Variants were tested by two-stage polytomous regression (Zhang et al. 2021) in fastscan {record['version']}, "
        f"with the {'mixed-effect score test MTOP' if mixed else 'fixed-effect score test FTOP'}, in "
        f"{record['cases']:,} "
        f"cases and {record['controls']:,} controls.",
        f"A variant's effect was modelled on {', '.join(record['design'])}"
        + (f", of which {', '.join(record['fixed']) or 'none'} were fixed." if mixed else "."),
    ]
    if "studies" in record:
        sentences.append(f"The scores and their information were summed over {record['studies']} studies.")
    else:
        sentences.append(
            f"The markers {', '.join(options['markers'])} defined {len(record['subtypes'])} subtypes with at least "
            f"{options['min_subtype_cases']} fully typed cases, and unknown markers were taken as missing at "
            f"random. The "
            f"covariates were {', '.join(record['covariates']) or 'none'}. A missing genotype took the variant's mean."
        )
    sentences.append(
        f"{record['tests']:,} variants with a minor-allele count of at least {options['min_mac']:g} were tested."
    )
    if record.get("inflation") is not None:
        sentences.append(f"The inflation factor was {record['inflation']:.3f}.")
    return " ".join(sentences)
