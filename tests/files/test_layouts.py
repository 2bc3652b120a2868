"""One known day, written in random layouts, is read as that day or refused."""

import csv
import random

import pytest

import grand
from grand.files.parsing.choices import ChoiceError
from tests.files.reading_helpers import counts, labels, read

TIMES = ["08:00", "08:30", "09:00", "09:30", "10:00", "10:30"]
CALLS, LOST = [40, 62, 81, 75, 58, 33], [4, 9, 13, 8, 5, 2]
SECONDS, AGENTS = [210, 222, 234, 216, 204, 228], [7, 9, 12, 11, 8, 6]

# For each language, the headings of: time, date, queue, offered, answered, lost, handling, talk, wrap-up, total
# handling, on duty, required, three decoys; then a label of totals, the two units, and a title.
WORDS = {
    "en": "Interval|Time|Start time|Period; Date|Day; Skill|Queue name; Calls offered|Offered|Contacts received|"
    "Arrivals|Calls presented; Calls answered|Handled|ACD calls; Calls abandoned|Aban calls|Lost; "
    "AHT|Avg handle time|Average "
    "handling time; Avg talk time; Avg ACW time|Average wrap-up; Total handle time; "
    "Agents|Staffed|Scheduled agents|FTE; "
    "Agents required|Required FTE; Service level|% answered; ASA|Max delay; Transfers|Short abandons; "
    "Total|Grand total; "
    "sec; min; Interval report",
    "fr": "Heure|Tranche horaire|Créneau; Date|Jour; File d'attente|Compétence; Appels reçus|Appels présentés|Appels "
    "entrants; Appels traités|Appels décrochés|Répondus; Appels perdus|Abandons|Appels non décrochés; "
    "DMT|Durée moyenne de "
    "traitement; Durée moyenne de communication; Post-appel moyen; Durée totale de traitement; Agents|Effectif présent|"
    "Conseillers connectés; Effectif requis|Besoin; QS|Taux de décroché; Attente moyenne; Appels "
    "transférés; Total|Total "
    "général; s; min; Rapport d'activité",
    "de": "Uhrzeit|Intervall|Zeitraum; Datum|Tag; Warteschlange|Skill; Eingehende Anrufe|Angebotene Anrufe|"
    "Anrufvolumen; Angenommene Anrufe|Beantwortet; Aufleger|Verlorene Anrufe|Nicht angenommen; AHT|Ø "
    "Bearbeitungszeit|Mittlere "
    "Bearbeitungsdauer; Ø Gesprächszeit; Ø Nachbearbeitungszeit; Gesamtbearbeitungszeit; "
    "Mitarbeiter|Agenten angemeldet|"
    "Besetzung; Personalbedarf|Benötigte Agenten; Servicelevel|Erreichbarkeit; Ø Wartezeit; "
    "Weitergeleitete Anrufe; Summe|"
    "Gesamt; Sek.; Min.; Tagesbericht",
    "es": "Intervalo|Hora|Franja horaria; Fecha|Día; Cola|Campaña; Llamadas recibidas|Ofrecidas|Llamadas entrantes; "
    "Llamadas atendidas|Contestadas; Llamadas abandonadas|Perdidas|No atendidas; TMO|Tiempo medio de operación; Tiempo "
    "medio de conversación; Promedio post llamada; Tiempo total de operación; Agentes|Agentes conectados|Asesores "
    "programados; Agentes requeridos; Nivel de servicio|% atención; Tiempo medio de espera; Llamadas "
    "transferidas; Total|"
    "Total general; seg; min; Informe por intervalos",
    "pt": "Horário|Intervalo|Faixa horária; Data|Dia; Fila|Campanha; Chamadas recebidas|Ligações oferecidas|Recebidas; "
    "Chamadas atendidas|Volume atendido; Abandonadas|Chamadas perdidas|Não atendidas; TMA|Tempo médio de atendimento; "
    "Tempo médio falado; Pós-atendimento médio; Tempo total de operação; Operadores|Atendentes logados; Agentes "
    "necessários; NS|Nível de serviço; TME; Chamadas transferidas; Total|Total geral; seg; min; Relatório diário",
    # No word of this is known, or only the one for calls.
    "it": "Fascia; Giorno; Coda; Ricevute|Chiamate ricevute; Chiamate risposte; Chiamate perse; AHT|Durata; Parlato; "
    "Lavoro; Somma durate; Agenti|Addetti; Agenti richiesti; Livello; Attesa; Chiamate trasferite; "
    "Totale; sec; min; Rapporto",
}
KEYS = "time date queue calls answered lost service talk wrap total agents required level wait other sum s min title"


def random_layout(rng, language):
    """The rows of a file, and the queue to ask for if it has several."""
    word = {
        key: rng.choice(names.split("|"))
        for key, names in zip(KEYS.split(), WORDS[language].split("; "), strict=True)
    }
    keys = [
        "time",
        "agents",
        *rng.choice([["calls"], ["calls", "answered"], ["calls", "lost", "answered"], ["answered", "lost"]]),
    ]
    keys += rng.choice(
        [["service"], ["service", "talk"], ["talk", "wrap"], *[["total"]] * ("answered" in keys)]
    )
    keys += rng.sample(["date", "required", "level", "wait", "other"], rng.randrange(5))
    queues = rng.choice([[""], [""], ["Sales"], ["Sales", "Claims"], ["Claims", "Sales", "Cards"]])
    keys += ["queue"] * bool(queues[0])
    rng.shuffle(keys)
    unit, mark = rng.choice(["s", "min", "clock", None]), rng.choice(".,")

    def duration(seconds):
        if unit == "clock":
            return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return f"{seconds / 60:.2f}".replace(".", mark) if unit == "min" else seconds

    def row(i, queue, time=None):
        factor = {"Claims": 2, "Cards": 5, word["sum"]: 8 if len(queues) > 2 else 3}.get(queue, 1)
        calls, lost = (factor * (sum(part) if time else part[i]) for part in (CALLS, LOST))
        cells = {"time": time or TIMES[i], "date": "14/03/2024", "queue": queue, "calls": calls, "lost": lost}
        cells |= {"answered": calls - lost, "agents": factor * AGENTS[i], "required": factor * AGENTS[i] + 2}
        cells |= {"level": f"{70 + i}%", "wait": duration(12 + 3 * i), "other": i % 3, "wrap": duration(30)}
        cells |= {
            "service": duration(SECONDS[i]),
            "talk": duration(SECONDS[i] - 30),
            "total": duration(SECONDS[i] * (calls - lost)),
        }
        return [cells[key] for key in keys]

    units = [
        f"({word[unit]})" if unit in word and key in ("service", "talk", "wrap", "total", "wait") else ""
        for key in keys
    ]
    headings = [word[key] for key in keys]
    form = rng.choice(["one row", "a row of units", "two rows"])
    if form == "a row of units":
        head = [headings, units]
    else:
        head = [[f"{heading} {own}".strip() for heading, own in zip(headings, units, strict=True)]]
    if form == "two rows":
        head = [
            list(cells) for cells in zip(*(heading.partition(" ")[::2] for heading in head[0]), strict=True)
        ]
    names = [*queues, *[word["sum"]] * (len(queues) > 1 and rng.random() < 0.5)]
    order = [(i, name) for i in range(len(TIMES)) for name in names]
    body = [
        row(*place) for place in (order if rng.random() < 0.5 else sorted(order, key=lambda place: place[1]))
    ]
    if rng.random() < 0.4:
        body.insert(rng.choice([0, len(body)]), row(0, queues[0], word["sum"]))
    title = rng.choice([[], [[word["title"]]], [[word["title"]], [f"{word['date']}:", "14/03/2024"], []]])
    return [*title, *head, *body], len(queues) > 1


def is_the_day(source):
    seconds = [60 * law.mean for law in source.queue.service]
    found = (
        counts(source.queue),
        [label[-5:] for label in labels(source)],
        list(source.queue.servers or AGENTS),
    )
    return found == (CALLS, TIMES, AGENTS) and seconds == pytest.approx(SECONDS)


def outcome(folder, language, seed):
    """ "read", "refused" or "wrong". Several queues must be listed, and then be read with the choice of one."""
    rng = random.Random(f"{language} {seed}")
    rows, several = random_layout(rng, language)
    with open(folder / "day.csv", "w", newline="", encoding=rng.choice(["utf-8-sig", "cp1252"])) as file:
        csv.writer(file, delimiter=rng.choice(",;\t")).writerows(rows)
    try:
        try:
            source = read(folder / "day.csv")
        except ChoiceError as error:
            sales = [choice for choice in error.choices if choice.value == "Sales"]
            if not several or not sales:
                raise
            source = read(folder / "day.csv", **sales[0].added_to({}))
    except grand.InputError:
        return "refused"
    has_staff = source.queue.servers is not None or language == "it"
    return "read" if has_staff and is_the_day(source) else "wrong"


@pytest.mark.parametrize("language", WORDS)
def test_a_layout_gives_the_day_or_a_refusal(tmp_path, language):
    outcomes = [outcome(tmp_path, language, seed) for seed in range(60)]
    assert [seed for seed, found in enumerate(outcomes) if found == "wrong"] == []
    assert language == "it" or outcomes.count("read") >= 0.95 * len(outcomes)
