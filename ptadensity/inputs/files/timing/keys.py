"""What the first word of a par file's line means to each timing package. Every pattern matches a whole key."""

import re


def _any_of(patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns.split()))


# Each other spelling, and the one that both packages read.
ALIASES = {
    **dict.fromkeys(["PSRJ", "PSRB"], "PSR"),
    **dict.fromkeys(["SOLARN0", "NE1AU"], "NE_SW"),
    **{"CLOCK": "CLK", "RA": "RAJ", "DEC": "DECJ", "TZRFREQ": "TZRFRQ", "P": "P0", "PDOT": "P1", "F": "F0"},
    **{"LAMBDA": "ELONG", "BETA": "ELAT", "PMLAMBDA": "PMELONG", "PMBETA": "PMELAT"},
    **{"E": "ECC", "ECCDOT": "EDOT", "XDOT": "A1DOT", "DTHETA": "DTH", "STIGMA": "STIG", "VARSIGMA": "STIG"},
}

# Records of an earlier fit, and settings of a fit or of a plot. None changes a residual before the fit.
NO_EFFECT = _any_of(r"""
    TRES DMRES CHI2R? NTOA NITS NPRNT MODE WEIGHT ROBUST IBOOT INFO NSPAN TSPAN AVERAGE(DM)?RES REFPHS DMDATA GAIN
    DMX(EP|F1|F2)_\d+ TNSUBTRACT\w+ RM
""")

# Noise, which is the analysis's to apply. The two TN...EVENT lines are delays, and are not among these.
NOISE = _any_of(r"""
    (T2|DM)?E(FAC|QUAD)\d* ECORR\d* ESCORR JITTER T2GLOBALEFAC ADDTNGLOBALEQ RNAMP RNIDX TN(?!\w*EVENT|CHROMIDX)\w+
    PL(RED|DM|SW|CHROM)\w+
""")

# Lines that choose TOAs by a flag, a range of MJD or frequency, a site or a name.
SELECTING = _any_of(r"(SAT|DM|FD\d+)?JUMP\d* FDJUMP(DM|\d+)")

# Lines of which a file may have many.
REPEATING = _any_of(r"DMOFF _DM _CM _NE_SW CONSTRAIN TOFFSET PHASE CLK_CORR_CHAIN TN\w*EVENT")

# Those that `for_pint` can give to PINT with tempo2's meaning. The tests compare the two packages on them.
SHARED = _any_of(r"""
    PSR RAJ DECJ ELONG ELAT PMRA PMDEC PMELONG PMELAT PX (P|POS|DM)EPOCH F\d+ P0 P1 DM\d* DM_SERIES DMX DMX(R1|R2)?_\d+
    FD\d+ JUMP FDJUMP(\d+|DM|_SCALE) FJUMP NE_SW GL(EP|PH|F0|F1|F2|F0D|TD)_\d+ START FINISH TRACK NOTRACK
    TZR(MJD|FRQ|SITE) UNITS EPHVER TEMPO1 EPHEM CLK TIMEEPH T2CMETHOD DILATEFREQ PLANET_SHAPIRO CORRECT_TROPOSPHERE
    BINARY PB PBDOT FB\d+ A1 A1DOT ECC EDOT T0 OM OMDOT GAMMA TASC EPS[12](DOT)? M2 SINI SHAPMAX KIN KOM H3 H4 STIG
    NHARMS? DR DTH A0 B0 MTOT XOMDOT XPBDOT SWM IPM
""")

# Of those, the ones whose value need not be a number.
WORDS = _any_of(r"""
    PSR RAJ DECJ DM_SERIES F?D?JUMP\w* TZR\w+ UNITS EPHVER TEMPO1 EPHEM CLK TIMEEPH T2CMETHOD DILATEFREQ PLANET_SHAPIRO
    CORRECT_TROPOSPHERE BINARY NOTRACK
""")

# The rest of tempo2's. PINT knows a few, but with other conventions.
TEMPO2 = _any_of(r"""
    EOP_FILE EPH(EM)?_FILE WHITE_NOISE_MODEL NO_SS_SHAPIRO CLK_CORR_CHAIN SATJUMP TOFFSET PHASE BRAKE IPERHARM
    PM(RA|DEC|LAMBDA|BETA|ELONG|ELAT)2 PMRV DSHK D_AOP DMASSPLANET\d* FDD[CI] DM_[SC]1YR DMMODEL DMOFF _DM _CM DMVAL\d*
    CM\d* CHROM_INDEX TNCHROMIDX CHROMX(R1|R2)?_\d+ SX(R1|R2|ER)?_\d+ NE_SW_(SIN|IFUNC) _NE_SW CONSTRAIN(T_EFACTOR)?
    GL(F0D|TD)[23]_\d+ EXP(EP|PH|TAU|INDEX)_\d+ GAUS(EP|AMP|SIG|INDEX)_\d+ TN\w*EVENT WAVE\w* WAVDM\w* QUAD\w*
    S?(Q|ORB)?IFUNC\w* S?TEL\w+ C?GW\w+ OM2DOT ORBPX PB2DOT [XA]2DOT AFAC BPP? BPJ(EP|PH|A1|EC|OM|PB)_\d
    (PB|A1|ECC|E|OM|T0|TASC|EPS1|EPS2)_\d
""")

# PINT's own, which tempo2 would pass over or take for something else.
PINT = _any_of(r"""
    PHOFF (DM|CM)?WX\w+ SWX\w+ SWP SWEPOCH NE_SW\d+ CMX\w+ CMEPOCH DMJUMP FD\d+JUMP FDJUMPLOG PW\w+ EXPDIP\w+ K96
    LNEDOT ORBWAVE\w+ (T0X|A1X|XR1|XR2)_\d+ CHROMGAUSS\w+
""")

# Lines that are no delay themselves, but only qualify others. A package that lacks one loses nothing by it, as the
# delays that it qualifies have lines of their own. PHOFF is the offset, which is always fitted.
QUALIFYING = _any_of(r"""
    PHOFF SWP K96 FDJUMPLOG DMJUMP NHARMS? (SW|CM|WAVE|TEL|(DM|CM)?WX|ORBWAVE_)EPOCH (DM|CM)?WXFREQ_\d+ SWXP_\d+
    (SW|CM|CHROM|S)?XR[12]_\d+ PW(EP|START|STOP)_\d+ ORBWAVE_OM CHROM_INDEX TNCHROMIDX CONSTRAINT_EFACTOR IPERHARM
""")

# Lines whose third word is a value, and no fit flag; or whose fit flag asks for no column.
WITHOUT_FIT_FLAG = _any_of(r"""
    START FINISH (?!WAVE_OM|WAVDM_OM|QUAD_OM)(WAVE|WAVDM|QUAD)\w* (Q|ORB)?IFUNC\w* TEL_(D[XYZ]|CLK_OFFS)\d+
    DMOFF _DM _CM _NE_SW TOFFSET PHASE CONSTRAIN TN\w*EVENT \w+_POSITION GW_A(PLUS|CROSS)
""")

# A fit flag on these may give no column: on an epoch or a setting, and on an event outside the span of the TOAs.
MAY_STAY_FIXED = _any_of(r"\w*EPOCH TZR\w+ TRACK NHARMS? SWM IPM DMX \w+R[12]_\d+ GL\w+ EXP\w+")
