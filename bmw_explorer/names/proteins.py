"""The genes behind the names that proteins and their antibodies go by, in humans and mice."""

import re
from functools import cache

# Each entry is a protein's names, and then its genes. A mouse's symbol is the human one in other letter case,
# unless it follows the slash. A star marks a name for only one form of the gene's product.
_TABLE = """
CD3=CD3E,CD3D,CD3G; CD8=CD8A,CD8B/Cd8b1; CD10=MME; CD11a,LFA-1=ITGAL; CD11b,Mac-1=ITGAM; CD11c=ITGAX
CD13=ANPEP; CD15=FUT4*; CD16=FCGR3A,FCGR3B/Fcgr3; CD18=ITGB2; CD20=MS4A1; CD21=CR2; CD23=FCER2/Fcer2a
CD24=CD24/Cd24a; CD25=IL2RA; CD26=DPP4; CD29=ITGB1; CD30=TNFRSF8; CD31=PECAM1; CD32=FCGR2A,FCGR2B; CD35=CR1
CD39=ENTPD1; CD40L,CD154=CD40LG; CD41=ITGA2B; CD42b=GP1BA; CD43=SPN; CD45,LCA=PTPRC; CD45RA,CD45RO,B220=PTPRC*
CD49a=ITGA1; CD49b=ITGA2; CD49d=ITGA4; CD49e=ITGA5; CD49f=ITGA6; CD51=ITGAV; CD54=ICAM1; CD56,NCAM=NCAM1
CD57=B3GAT1*; CD61=ITGB3; CD62E,E-selectin=SELE; CD62L,L-selectin=SELL; CD62P,P-selectin=SELP
CD64=FCGR1A/Fcgr1; CD66b=CEACAM8; CEA=CEACAM5; CD71=TFRC; CD73=NT5E; CD79=CD79A,CD79B; CD90=THY1; CD94=KLRD1
CD95=FAS; CD103=ITGAE; CD104=ITGB4; CD105,Endoglin=ENG; CD106=VCAM1; CD107a=LAMP1; CD115=CSF1R
CD117,c-Kit=KIT; CD122=IL2RB; CD123=IL3RA; CD127=IL7R; CD133=PROM1; CD134,OX40=TNFRSF4; CD135=FLT3
CD137,4-1BB=TNFRSF9; CD138,Syndecan-1=SDC1; CD140a,PDGFRα=PDGFRA; CD140b,PDGFRβ=PDGFRB; CD141=THBD
CD144,VE-cadherin=CDH5; CD146=MCAM; CD147=BSG; CD150=SLAMF1; CD152=CTLA4; CD155=PVR; CD161,NK1.1=KLRB1/Klrb1c
CD166=ALCAM; CD169=SIGLEC1; CD172a,SIRPα=SIRPA; CD183=CXCR3; CD184=CXCR4; CD185=CXCR5; CD192=CCR2; CD194=CCR4
CD195=CCR5; CD196=CCR6; CD197=CCR7; CD204=MSR1; CD205,DEC-205=LY75; CD206=MRC1; Langerin=CD207
CD208,DC-LAMP=LAMP3; DC-SIGN=CD209/Cd209a; CD223=LAG3; CD235a=GYPA; CD271,NGFR,p75=NGFR; CD278=ICOS
PD-1,CD279=PDCD1; PD-L1,B7-H1=CD274; PD-L2,CD273=PDCD1LG2; B7-H3=CD276; B7-H4=VTCN1; TIM-3,CD366=HAVCR2
VISTA=VSIR; GITR,CD357=TNFRSF18; BCMA,CD269=TNFRSF17; BAFF=TNFSF13B; RANKL=TNFSF11; TRAIL=TNFSF10
CD303,BDCA-2=CLEC4C; CD304=NRP1; CD309,VEGFR2,Flk-1=KDR; VEGFR1=FLT1; VEGFR3=FLT4; VEGF=VEGFA; Tie2=TEK
NKG2A,CD159a=KLRC1; NKG2D,CD314=KLRK1; NKp46,CD335=NCR1; CD326=EPCAM; Sca-1=Ly6a; Ly6C=Ly6c2,Ly6c1
Gr-1=Ly6g,Ly6c2; F4/80,EMR1=ADGRE1; Iba1=AIF1; iNOS=NOS2; nNOS=NOS1; eNOS=NOS3; Arginase-1=ARG1
HLA-DR=HLA-DRA,HLA-DRB1; MHC-II,MHC class II=HLA-DRA,HLA-DRB1/H2-Aa,H2-Ab1,H2-Eb1
MHC-I,MHC class I,HLA-ABC=HLA-A,HLA-B,HLA-C/H2-K1,H2-D1; IDO=IDO1; COX-2=PTGS2; Galectin-3,Mac-2=LGALS3
Granzyme A=GZMA; Granzyme B,GrzB=GZMB; Granzyme K=GZMK; Perforin=PRF1; Granulysin=GNLY; Tryptase=TPSAB1,TPSB2
Myeloperoxidase=MPO; Lysozyme=LYZ/Lyz2; Calprotectin=S100A8,S100A9; T-bet=TBX21; RORγt=RORC*; TCF-1=TCF7
Helios=IKZF2; Blimp-1=PRDM1; MUM1=IRF4; PU.1=SPI1; AID=AICDA; IgM=IGHM; IgD=IGHD; IgA=IGHA1,IGHA2/Igha
IgG=IGHG1,IGHG2,IGHG3; IFN-γ=IFNG; TNF-α=TNF; TGF-β=TGFB1,TGFB2,TGFB3; IL-1β=IL1B; IL-8=CXCL8; IL-17=IL17A
GM-CSF=CSF2; M-CSF=CSF1; MCP-1=CCL2; RANTES=CCL5; IP-10=CXCL10; SDF-1=CXCL12; Ki-67=MKI67; p53=TP53/Trp53
p63=TP63/Trp63; p16=CDKN2A; p21=CDKN1A; p27=CDKN1B; Cyclin B1=CCNB1; Cyclin D1=CCND1; c-Myc=MYC; c-Fos=FOS
c-Jun=JUN; c-Met=MET; Caspase-3=CASP3; Survivin=BIRC5; γH2AX=H2AX*,H2AFX*; HIF-1α=HIF1A; CAIX=CA9/Car9
GLUT1=SLC2A1; HER2=ERBB2; HER3=ERBB3; ER,ERα=ESR1; PR=PGR; PSA=KLK3; PSMA=FOLH1; TROP2=TACSTD2; TTF-1=NKX2-1
E-cadherin,ECad,CD324=CDH1; N-cadherin,NCad=CDH2; β-catenin=CTNNB1; ZO-1=TJP1; Claudin-5=CLDN5; Occludin=OCLN
PanCK,Pan-cytokeratin,Cytokeratin=KRT8,KRT18,KRT19,KRT5; Vimentin=VIM; αSMA,SMA=ACTA2; SM22=TAGLN
Desmin=DES; Calponin=CNN1; Podoplanin,D2-40=PDPN; Fibronectin=FN1; Periostin=POSTN; Osteopontin=SPP1
Collagen I=COL1A1,COL1A2; Collagen III=COL3A1; Collagen IV=COL4A1,COL4A2; Tenascin-C=TNC; FSP1=S100A4
NG2=CSPG4; Endomucin=EMCN; Caveolin-1=CAV1; β-actin=ACTB; Melan-A,MART-1=MLANA; gp100,HMB-45=PMEL
Oct-4=POU5F1; Brachyury=TBXT; SP-C=SFTPC; SP-B=SFTPB; CC10,CCSP=SCGB1A1; RAGE=AGER; Villin=VIL1; Albumin=ALB
Insulin=INS/Ins1,Ins2; Glucagon=GCG; Somatostatin=SST; Chromogranin A=CHGA; Perilipin=PLIN1; Nephrin=NPHS1
cTnT=TNNT2; Connexin-43,Cx43=GJA1; NeuN=RBFOX3; Tuj1=TUBB3; Nestin=NES; Doublecortin=DCX; Tau=MAPT
Synaptophysin=SYP; PSD-95=DLG4; PGP9.5=UCHL1; NSE=ENO2; α-synuclein=SNCA; TDP-43=TARDBP; GAD67=GAD1
GAD65=GAD2; VGAT=SLC32A1; VGLUT1=SLC17A7; VGLUT2=SLC17A6; VGLUT3=SLC17A8; DAT=SLC6A3; SERT=SLC6A4
GLAST=SLC1A3; GLT-1=SLC1A2; Parvalbumin,PV=PVALB; Calbindin=CALB1; Calretinin=CALB2; Reelin=RELN
Ctip2=BCL11B; Tbr2=EOMES; DARPP-32=PPP1R1B; CGRP=CALCA; Substance P=TAC1; Orexin=HCRT; Oxytocin=OXT
Vasopressin=AVP; Aromatase=CYP19A1; PLP=PLP1; CNPase=CNP; Aquaporin-4=AQP4; S100β=S100B
"""
_KERATINS = (1, 5, 7, 8, 10, 13, 14, 15, 17, 18, 19, 20)
_GREEK = {"α": "a", "alpha": "a", "β": "b", "beta": "b", "γ": "g", "gamma": "g"}


def genes_of(protein: str) -> tuple[str, ...]:
    """The lower-case symbols of the genes that a name may stand for, the likeliest first."""
    return _proteins().get(key_of(protein), ((), False))[0]


def is_one_gene(protein: str) -> bool:
    """Whether the name means all that one gene makes, and not one form of it or a complex of several."""
    return _proteins().get(key_of(protein), ((), False))[1]


def key_of(name: str) -> str:
    """The same for every spelling of a name: PD-L1 and pdl1, αSMA and alpha-SMA."""
    plain = re.sub("|".join(_GREEK), lambda letter: _GREEK[letter[0]], name.casefold())
    return re.sub(r"^anti-|[\s._/-]", "", plain)


@cache
def spellings() -> dict[str, str]:
    """Each name as it is usually written, with its entry's genes."""
    entries = [entry.strip().split("=") for entry in re.split(r"[;\n]", _TABLE.strip())]
    entries += [[f"CK{n},Keratin {n},Cytokeratin {n}", f"KRT{n}"] for n in _KERATINS]
    return {name: genes for names, genes in entries for name in names.split(",")}


@cache
def _proteins() -> dict[str, tuple[tuple[str, ...], bool]]:
    return {
        key_of(name): (
            tuple(re.split("[,/]", genes.replace("*", "").casefold())),
            not re.search("[,*]", genes),
        )
        for name, genes in spellings().items()
    }
