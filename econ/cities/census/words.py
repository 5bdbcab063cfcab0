"""What offices call things. Words only break ties that the values leave open."""

from __future__ import annotations

import gettext
import re
import unicodedata
from functools import cache, cached_property
from pathlib import Path


def plain(text: object) -> str:
    """Lower-case words without accents or punctuation.

    >>> from econ.cities.census.words import plain
    >>> plain("PopTotal_Män (Ogółem)")
    'pop total man ogolem'
    """
    parted = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", str(text))
    letters = unicodedata.normalize("NFKD", parted.casefold().translate(_UNACCENTED))
    bare = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))
    return " ".join(re.findall(r"[^\W_]+", bare))


_UNACCENTED = str.maketrans({"ł": "l", "ø": "o", "æ": "a", "đ": "d", "ð": "d", "\u0131": "i"})


class Words:
    """A vocabulary, called with a text to ask whether that holds one of its words.

    A * at either end of a word stands for any letters, and _ for a space.
    """

    def __init__(self, words: str) -> None:
        self._words = words

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        letter = r"[^\W\d]"
        spelt = (
            ("" if word[0] == "*" else f"(?<!{letter})")
            + plain(word)
            + (f"{letter}*" if word[-1] == "*" else f"(?!{letter})")
            for word in self._words.split()
        )
        return re.compile("|".join(spelt))

    def __call__(self, text: object) -> bool:
        return self.pattern.search(plain(text)) is not None


_SUMS = """
    total totals totale totali totalt totaal subtotal insgesamt zusammen gesamt* ogółem
    razem celkem spolu összesen yhteensä kokku kopā iš_viso ukupno skupaj gjithsej toplam
    jumlah tổng i_alt ialt samtals σύνολο всего итого всього усього общо укупно вкупно *合計*
    *合计* *総数* *總計* *总计* 합계
    """
SUM = Words(_SUMS)  # which no place is called
TOTAL = Words(
    f"""
    {_SUMS} tot ptot t all both persons ensemble ambos tous todos todas alle begge båda beide alls
    계
    """
)
NATION = Words(
    "whole_country national nacional riket hele_landet heile_landet koko_maa 전국 *全国* *全國*"
)
PEOPLE = Words(
    """
    pop* *population* *pop pob* people person* pessoas inhab* *einwohner* *bevölkerung*
    inwoner* *bevolking* habitant* abitanti resident* *befolkning* *folkmängd* folke*
    innbygg* indbygg* ludn* obyvatel* *népesség* lakos* väestö* väkiluku asuk* rahva*
    iedzīvotāj* gyventoj* stanovni* prebival* nüfus* penduduk dân_số mannfjöldi *населен*
    численность πληθυσμ* *人口* *인구* *سكان*
    """
)
NOT_PEOPLE = Words(
    """
    area km2 km sqkm hectares ha *fläche* superf* oppervlak* powierzchnia площадь *面積* *面积*
    dens* *dichte* dichtheid gęstość *täthet* плотность *密度* birth* death* *geboren*
    gestorben* nacimientos naissances décès defunciones *migra* netmig *household*
    *haushalt* huishouden* hogares ménages famil* famiglie *世帯* *세대* dwelling* housing
    viviend* logement* domicílios wohnung* gdp pib income rate ratio percent* pct share
    change *chg growth increase *änderung* *ändring* varia* rank* rang lat lon lng latitude
    longitude elevation altitude
    """
)
SEX = Words(
    """
    sex sexe sexo sesso gender geschlecht geslacht kön køn kjønn kyn sukupuoli sugu płeć
    pohlav* nem spol cinsiyet dzimums lytis пол стать *性別* *性别* 성별
    """
)
MALE = Words(
    """
    m h male males men man masc* homme* hombre* homens homes varones maschi männ* mannen
    mænd menn miehet mehed mężczy* muži muški moški férfi* erkek laki karlar vīrieši vyrai
    bărbați муж* мъже чолов* άρρενες άνδρες *男* 남 남자* *ذكور*
    """
)
FEMALE = Words(
    """
    f w k v female females women fem* mujer* mulher* dones donne frauen weib* vrouw* kvin*
    naiset naised kobiet* žen* nő nők kadin perempuan konur sievietes moterys жен* жін*
    θήλεις γυναίκες *女* 여 여자* *إناث*
    """
)
URBAN = Words("urban* urbain* miasta mestsk* городск* kaupun*")
RURAL = Words("rural* wieś сельск* maaseu*")
AGE = Words(
    """
    age ages aged agegroup edad* idade età alter* leeftijd* ålder* alder* aldur ikä* vanus*
    wiek* věk* korcsoport kor starost* vârst* yaş* umur vecums amžius возраст* вік *年齢* *年龄*
    *연령*
    """
)
YEARS_OLD = Words("years year yrs ans años anos anni jahre* jaar år lat let лет *歳* *岁* 세")
PROVINCE = Words(
    """
    state st stname *state_name estado uf provin* prov* regio* regiã* regij* prefect* land
    bundesland *kanton* canton fylke* län maakunta wojew* kraj oblast* област* depart*
    comunidad* country
    """
)
PLACE = Words(
    """
    geo* area place* city cities town* village* municip* *kommun* commun* comun* concelho
    *gemeinde* gemeente* gmin* obec obce kunta alue område* *kreis* *bezirk* distri* county
    counties locali* territ* terület* település* location ort stadt ville ciudad cidade
    miasto agglomeration nuts* lau* город* *район* *地域* *市区町村* *행정구역*
    """
)
CODE = Words("id *geoid *code cod* kod* *fips key pcode gid insee ags gkz ine ibge istat код")
NAME = Words("*name* nom nome nombre naam navn namn nazwa nimi název libgeo libellé label название")
ROW_NUMBER = Words("index unnamed fid objectid row no sno nr lp")
YEAR = Words("*year* *date* time period* *jahr* año ano anno année jaar år rok tid vuosi год")
GROUPING = Words(
    """
    birth citizen* nationalit* marital status ethnic* religio* educat* occupation origin
    indicator statistic statistics variable measure characteristic* series
    indicador* indicateur* indikator* meritve tiedot onderwerp rodiklis näitaja
    """
)
PARTITION = Words(
    """
    marital civilstånd sivilstand civilstand familienstand zivilstand estado_civil stato_civile
    état_matrimonial siviilisääty burgerlijke citizenship nationalit* nacionalidad* cittadinanza
    staatsangehörigkeit medborgarskap herkomst ethnic* race raça religio*
    """
)
PROJECTED = Words("proje* proyec* proiez* prospects forecast* prognos* prognoz* framskr* прогноз*")
GROUP_OF_COUNTRIES = Words("states countries income union zone area world members")
EVERYDAY_COUNTRY = Words(
    """
    russia turkey turkiye korea burma cote_d_ivoire ivory_coast dr_congo uk us great_britain
    democratic_republic_of_congo democratic_republic_of_the_congo
    """
)
CITY_AND_COUNTRY = Words("djibouti luxemb* singap* monaco kuwait panam* guatemala mexico maca*")
WIDER = Words("greater metro* agglom* urban_area conurbation")
THOUSANDS = Words(
    """
    thousand* milliers miles milhares migliaia tausend* duizend* tusen* tuhat* tusind* tūkst*
    hiljad* nghìn mil_hab* mil_pessoas bin_kişi tys tis ezer
    ribu тыс* *千人* *천명*
    """
)


def is_country(name: str) -> bool:
    """Whether it is a country's three-letter code, or its name in a language of the ISO list."""
    spellings = (name, re.split(r"[/(]", name)[0], re.sub(r"^[\W\d]+|[\W\d]+$", "", name))
    known = any(spelt.strip().casefold() in _countries() for spelt in spellings)
    return known or name in _countries()


@cache
def _countries() -> frozenset[str]:
    import pycountry

    kinds = ("name", "official_name", "common_name")
    names = {getattr(each, kind, "") for each in pycountry.countries for kind in kinds} - {""}
    spelt = set(names)
    for path in Path(pycountry.LOCALES_DIR).glob("??/LC_MESSAGES/iso3166-1.mo"):
        with path.open("rb") as handle:
            spelt.update(map(gettext.GNUTranslations(handle).gettext, names))
    return frozenset(map(str.casefold, spelt)) | {each.alpha_3 for each in pycountry.countries}
