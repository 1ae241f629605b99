"""The words for kinds of alteration: those of MAF, Funcotator, VEP, SnpEff, ANNOVAR, ICGC, COSMIC and cBioPortal."""

import re

_WORDS = {
    "missense": "missense missense_mutation missense_variant nonsynonymous nonsynonymous_SNV non_synonymous_coding "
    "nonsyn nonsynonymous_substitution substitution_missense rare_amino_acid_variant missense_snv",
    "nonsense": "nonsense nonsense_mutation stop_gained stopgain stopgain_SNV substitution_nonsense",
    "frameshift": "frameshift frame_shift_del frame_shift_ins frameshift_variant frameshift_deletion "
    "frameshift_insertion "
    "frameshift_substitution frameshift_block_substitution frameshift_indel frame_shift_indel frameshift_truncation "
    "frameshift_elongation deletion_frameshift insertion_frameshift complex_frameshift",
    "splice": "splice splice_site splicing splice_acceptor_variant splice_donor_variant splice_acceptor splice_donor "
    "splice_site_snp splice_site_del splice_site_ins splice_site_acceptor splice_site_donor splice_site_variant "
    "essential_splice essential_splice_site",
    "nonstop": "nonstop nonstop_mutation stop_lost stoploss stoploss_SNV nonstop_extension stop_codon_del "
    "stop_codon_ins "
    "read_through",
    "start": "translation_start_site start_lost startloss nonstart start_codon_snp start_codon_del start_codon_ins "
    "start_codon_dnp start_codon_onp initiator_codon_variant",
    "truncating": "truncating truncation trunc truncating_mutation transcript_ablation exon_loss_variant "
    "feature_truncation",
    "inframe": "inframe itd in_frame_del in_frame_ins inframe_deletion inframe_insertion inframe_indel "
    "inframe_mutation "
    "nonframeshift_deletion nonframeshift_insertion nonframeshift_substitution nonframeshift_block_substitution "
    "disruptive_inframe_deletion disruptive_inframe_insertion conservative_inframe_deletion "
    "conservative_inframe_insertion deletion_in_frame insertion_in_frame protein_altering_variant inframe_variant",
    "other": "mut mutated mutant mutation altered x yes y true multi_hit coding_sequence_variant de_novo_start_inframe "
    "de_novo_start_outofframe feature_elongation transcript_amplification nonsilent hotspot",
    # These say what changed in the DNA, and nothing of the protein.
    "unspecified": "snp snv dnp tnp onp mnv ins insertion indel substitution single_base_substitution exonic",
    "structural": "fusion sv structural structural_variant rearrangement translocation inversion gene_fusion "
    "bidirectional_gene_fusion",
    "silent": "silent synonymous synonymous_SNV synonymous_variant synonymous_coding substitution_coding_silent "
    "stop_retained_variant start_retained_variant incomplete_terminal_codon_variant",
    "noncoding": "intron intronic intron_variant igr intergenic intergenic_variant intergenic_region rna lincrna 3utr "
    "5utr utr3 utr5 utr 3flank 5flank five_prime_utr three_prime_utr five_prime_flank three_prime_flank splice_region "
    "targeted_region upstream downstream upstream_gene_variant downstream_gene_variant 3_prime_UTR_variant "
    "5_prime_UTR_variant 5_prime_UTR_premature_start_codon_gain_variant 5_prime_utr_truncation 3_prime_utr_truncation "
    "ncrna ncRNA_exonic ncRNA_intronic ncRNA_splicing ncRNA_UTR3 ncRNA_UTR5 non_coding_transcript_exon_variant "
    "non_coding_transcript_variant non_coding_exon_variant nc_transcript_variant exon_variant intragenic_variant "
    "splice_region_variant splice_donor_5th_base_variant splice_donor_region_variant "
    "splice_polypyrimidine_tract_variant NMD_transcript_variant coding_transcript_variant mature_miRNA_variant "
    "regulatory_region_variant regulatory_region_ablation regulatory_region_amplification TF_binding_site_variant "
    "TFBS_ablation TFBS_amplification conserved_intron_variant conserved_intergenic_variant sequence_feature "
    "sequence_variant promoter noncoding nonexonic",
    "unaltered": "wt wild_type no n false none neutral neut diploid normal unaltered no_alteration not_mutated",
    "unmeasured": "ns np not_profiled not_sequenced not_assayed not_tested nd",
    "amplification": "amp ampl amplification amplified high_level_amplification high_amp",
    "gain": "gain gained low_level_gain copy_gain",
    "loss": "loss hetloss het_del shallow_deletion shallow_del hemizygous_deletion heterozygous_deletion copy_loss",
    "deep deletion": "homdel deep_deletion deepdel homozygous_deletion homd homloss",
    # Of copies beside other such words, and otherwise of bases.
    "deletion": "del deletion deleted",
}
#: On GISTIC's scale. A bare "Del" is the opposite of "Amp".
LEVELS = {"amplification": 2, "gain": 1, "loss": -1, "deep deletion": -2, "deletion": -2}
TRUNCATING = frozenset(("nonsense", "frameshift", "splice", "nonstop", "start", "truncating"))
NONSILENT = TRUNCATING | {"missense", "inframe", "other", "unspecified", "structural"}
_SEPARATORS = re.compile(r"[,;&|/+]|\\x3b")
#: Protein changes, such as V600E, p.R213*, or E746_A750del.
_PROTEIN = re.compile(r"(?:p\.)?([A-Z*]|[A-Z][a-z]{2})\d+(\S*)")


def squeezed(word: str) -> str:
    return re.sub(r"[\W_]+", "", word.casefold())


_CLASS_OF = {squeezed(word): name for name, words in _WORDS.items() for word in words.split()}


def parts_of(label: str) -> list[str]:
    """A label may list several consequences."""
    parts = [part.strip() for part in _SEPARATORS.split(label) if squeezed(part)]
    return parts[0].split() if len(parts) == 1 and all(map(_PROTEIN.fullmatch, parts[0].split())) else parts


def class_of(part: str) -> str | None:
    if (name := _CLASS_OF.get(squeezed(part))) or not (change := _PROTEIN.fullmatch(part)):
        return name
    before, after = change.groups()
    if after in (before, "="):
        return "silent"
    if re.fullmatch(r"[A-Z]|[A-Z][a-z]{2}", after) and after not in ("X", "Ter"):
        return "missense"
    endings = {"splice": "splice", "fs": "frameshift", "del": "inframe", "ins": "inframe", "dup": "inframe"}
    return "nonsense" if after in ("*", "X", "Ter") else next((endings[own] for own in endings if own in after), None)


def is_term(label: str) -> bool:
    return any(map(class_of, parts_of(label)))
