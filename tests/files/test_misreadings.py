"""Files that were once read wrongly, or refused though ordinary, and others of each kind."""

import pickle
import zipfile
from datetime import time
from pathlib import Path

import pytest
import xlsxwriter

import grand
from grand.files.parsing.choices import ChoiceError
from grand.files.sheets.delimited import decode
from grand.files.shifts.reading import read_shift_file
from grand.model.queue import profile_of
from tests.files.reading_helpers import counts, csv_file, labels, read, workbook

CASES = Path(__file__).parents[1] / "data" / "cases"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def first_row(source):
    queue = source.queue
    seconds = round(60 * profile_of(queue, "service").values[0].mean, 6)
    return counts(queue)[0], seconds, profile_of(queue, "servers").values[0]


def refusal(path, **options):
    with pytest.raises(ChoiceError) as caught:
        read(path, **options)
    return caught.value


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        *(
            (f"{name}.csv", {}, (40, 210, 7))
            for name in ("fr_answered", "es_answered", "de_answered", "aban_only")
        ),
        *(
            (f"{name}.csv", {}, (40, 210, 7))
            for name in ("acd_only", "two_row_answered", "units_row", "acd_plus_aban")
        ),
        *((f"{name}.csv", {}, (40, 210, 7)) for name in ("fr_month", "es_month", "pt_tma")),
        ("merged_answered.xlsx", {}, (40, 210, 7)),
        ("acd_plus_aban.csv", {"columns": {"calls": "F+I", "service": "Avg ACD Time + H"}}, (40, 210, 7)),
        ("two_row_answered.csv", {"columns": {"calls": "Offered"}}, (40, 210, 7)),
        ("millis.csv", {"duration_unit": "ms"}, (40, 210.5, 7)),
        ("handle_total_bare.csv", {"columns": {"total_service": "C"}}, (10, 210, 7)),
        ("total_handle.csv", {}, (10, 210, 7)),
        ("total_handle.csv", {"columns": {"service": "Total Handle Time"}}, (10, 210, 7)),
        ("required_vs_scheduled.csv", {}, (40, 210, 5)),
        ("queues_long.csv", {"where": {"Skill": "sales"}}, (40, 200, 7)),
        ("queues_with_total.csv", {"repeats": "sum"}, (60, pytest.approx(266.667, abs=1e-3), 13)),
        ("queues_with_total.csv", {"where": {"B": "All queues"}}, (60, 267, 13)),
        (
            "queues_with_total.csv",
            {"where": {"B": ["Support", "Sales"]}, "repeats": "sum"},
            (60, pytest.approx(266.667, abs=1e-3), 13),
        ),
        ("talk_hold_wrap.csv", {}, (40, 260, 7)),
        ("contacts_queued.csv", {}, (40, 210, None)),
    ],
)
def test_the_first_row_of_each_case(name, options, expected):
    assert first_row(read(CASES / name, **options)) == expected


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("millis.csv", ["--duration-unit ms", "--duration-unit s"], (40, 210.5, 7)),
        ("handle_total_bare.csv", ["--column total_service=C", "--column service=C"], (10, 210, 7)),
        ("queues_long.csv", ["--where Skill=Sales", "--where Skill=Support", "--repeats sum"], (40, 200, 7)),
    ],
)
def test_a_refusal_carries_its_choices_and_the_first_is_right(name, flags, expected):
    error = pickle.loads(pickle.dumps(refusal(CASES / name)))
    assert [choice.flag for choice in error.choices][: len(flags)] == flags
    assert flags[0] in str(error)
    assert first_row(read(CASES / name, **error.choices[0].added_to({}))) == expected


def day(headings, first="40,36,4,210,7", second="60,51,9,220,9"):
    return f"{headings} | 08:00,{first} | 08:30,{second}"


@pytest.mark.parametrize(
    "text",
    [
        day(
            "Heure,Appels entrants,Appels décrochés,Appels non décrochés,Durée moyenne de traitement,Nb d'agents"
        ),
        day("Zeit,Anrufvolumen,Angenommen,Nicht angenommen,Ø Bearbeitungszeit (Sek.),Anzahl Mitarbeiter"),
        day("Hora,Nº de llamadas,Contestadas,No contestadas,Duración media (seg),Agentes conectados"),
        day("Hour,ED Arrivals,Patients seen,LWBS,Mean treatment time (s),Doctors on duty"),
        day("Hora,Llamadas atendidas,Llamadas no atendidas,TMO,Agentes", "36,4,210,7", "51,9,220,9"),
        day("Time,Offer,Handle,Total Handle,Agents,Answer", "40,37,7560,7,36", "60,50,11220,9,51"),
        day("Time,callsoffered,acdcalls,Avg talk,Total wrap,Staffed", "40,36,180,1080,7", "60,51,190,1530,9"),
        day(
            "Split,Main | ,Calls,,Time,, | Interval,Answered,Offered,Avg handle,Agents",
            "36,40,210,7",
            "51,60,220,9",
        ),
        day(
            "Date,2024-03-04 | Report,Daily calls,Printed by admin | Interval,Calls,AHT,Agents",
            "40,210,7",
            "60,220,9",
        ),
        "Chamadas,Abandonadas,Hora,TMA,Agentes | atendidas,,,, | 36,4,8:00,210,7 | 51,9,8:30,220,9",
        "AHT,Time,Calls,Agents | (min),,, | 3.5,8:00,40,7 | 3.7,8:30,60,9",
        "DMT,Heure,Appels,Appels,Agents | moyenne,,perdus,reçus, | 210,8:00,4,40,7 | 220,8:30,9,60,9",
        "Time,,,Calls,AHT,Agents | Totals,,,100,3:35,8 | 1:00,-,1:30PM,40,3:30,7 | 1:30,-,2:00PM,60,3:40,9",
        "Time,Direction,Calls,AHT,Agents | 8:00,Out,5,60,1 | 8:00,In,40,210,7 | 8:30,In,60,220,9 | 8:30,Out,6,60,1",
        "Time,Calls,AHT,Agents | 2024-03-04,180,210,7 | 2024-03-04 8:00,40,210,7 | 2024-03-04 8:30,60,210,7 | "
        "2024-03-04 9:00,80,210,7",
        "Jahr;Monat;Tag;Stunde;Minute;Anrufe;AHT;MA | 2024;3;4;8;0;40;210;7 | 2024;3;4;8;30;60;210;7",
    ],
)
def test_other_exports_of_the_same_day(tmp_path, text):
    assert first_row(read(csv_file(tmp_path, text))) == (40, 210, 7)


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        (day("Ora,Ricevute,Chiamate risposte,Chiamate perse,AHT,Agenti"), "--column calls=B"),
        (
            day("Time,Calls,Answered,Abandoned,AHT,Agents", "36,36,4,210,7", "51,51,9,220,9"),
            "--column calls=C+D",
        ),
        (day("Time,Calls,AHT,Agents", "40,3.5,7", "60,3.7,9"), "--duration-unit min"),
        (day("Time,Calls,AHT,Agents", "40,8400,7", "60,13200,9"), "--column total_service=C"),
        (day("Time,Calls,Handle minutes,Agents", "40,140,7", "60,220,9"), "--column total_service=C"),
        (
            day("Time,Calls,Talk time,Wrap time,Agents", "40,7200,1200,7", "60,11400,1800,9"),
            "--column total_service=C+D",
        ),
        (day("Time,Calls,AHT,Agents needed,Bezetting", "40,210,8,7", "60,220,11,9"), "--column agents=E"),
        (day("Time,Calls,AHT,Rota agents", "40,210,7", "60,220,9"), "--column agents=D"),
        (
            "Day,Time,Calls,AHT,Agents | 1,8:00,40,210,7 | 1,8:30,6,210,7 | 2,8:00,2,400,7 | 2,8:30,3,400,7",
            "--where Day=1",
        ),
        (
            "Queue,Time,Calls,AHT,Agents | A b,8:00,40,210,7 | ,8:30,6,210,7 | C,8:00,2,400,7 | ,8:30,3,400,7",
            '--where "Queue=A b"',
        ),
    ],
)
def test_doubt_is_refused_and_the_first_choice_settles_it(tmp_path, text, flag):
    choice = refusal(path := csv_file(tmp_path, text)).choices[0]
    assert choice.flag == flag
    assert first_row(read(path, **choice.added_to({}))) == (40, 210, 7)


@pytest.mark.parametrize(
    "headings",
    ["Time,Calls frobbed", "Time,Answered calls", "Heure,Appels perdus", ",Abandoned | Time,Calls"],
)
def test_a_part_of_the_calls_is_never_the_arrivals(tmp_path, headings):
    assert "count of arrivals" in str(refusal(csv_file(tmp_path, day(headings, "4", "9")), service="4min"))


def test_a_total_under_any_name_is_not_added_in(tmp_path):
    rows = "8:00,A,40 | 8:00,Centre,60 | 8:00,B,20 | 8:30,A,60 | 8:30,Centre,90 | 8:30,B,30"
    source = read(csv_file(tmp_path, f"Time,Dept,Calls | {rows}"), "4min", repeats="sum")
    assert counts(source.queue) == [60, 90]
    assert "row 3" in source.warnings[0]


def test_a_second_table_is_not_read_under_the_headings_of_the_first(tmp_path):
    text = "Time,Offered,Answered | 8:00,40,30 | 8:30,60,45 | Time,Answered,Offered | 9:00,30,40 | 9:30,45,60"
    with pytest.raises(grand.InputError, match="row 4 begins a second table"):
        read(csv_file(tmp_path, text), "4min")


def test_rows_that_are_left_out_are_named():
    assert (
        "titles passed over (rows 1, 2); totals or remarks left out (row 4)"
        in read(CASES / "acd_plus_aban.csv").lines[1]
    )
    assert "2 rows set aside" in read(CASES / "queues_long.csv", where={"Skill": "Sales"}).lines[1]


def test_month_and_day_in_two_columns_are_two_days():
    source = read(CASES / "month_day.csv")
    assert [(day.clock.label(0)[5:], counts(day.queue)) for day in source.days] == [
        ("05-06 09:00", [40, 50]),
        ("05-07 09:00", [44, 52]),
    ]
    assert "no year" in source.warnings[0]
    with pytest.raises(grand.InputError, match="weekdays and summer time are not known"):
        read(CASES / "month_day.csv", day="Mon")


def test_a_date_holds_for_the_queue_under_it(tmp_path):
    rows = "2024-03-04,8:00,A,1 | ,8:00,B,2 | ,9:00,A,1 | ,9:00,B,3 | 2024-03-05,8:00,B,4 | ,9:00,B,5"
    source = read(csv_file(tmp_path, f"Date,Time,Queue,Calls | {rows}"), "4min", where={"Queue": "B"})
    assert [counts(day.queue) for day in source.days] == [[2, 3], [4, 5]]


@pytest.mark.parametrize(
    "date",
    [
        "4 mars 2024",
        "Mo. 4. März 2024",
        "lunes 4 de marzo de 2024",
        "segunda-feira, 4 de março de 2024",
        "Mar 4, 2024",
    ],
)
def test_dates_in_words(tmp_path, date):
    source = read(csv_file(tmp_path, f"date;time;calls | {date};8:00;1 | {date};9:00;2"), "4min")
    assert labels(source)[0] == "2024-03-04 08:00"


@pytest.mark.parametrize(
    ("name", "columns", "rows"),
    [
        ("ed_header.csv", {"arrival": "B", "answer": "C", "end": "D"}, 8),
        ("ed_header.csv", {}, 8),
        ("cdr_no_header.csv", {"arrival": "A", "answer": "B", "end": "C", "outcome": "F"}, 7),
        ("cdr_no_header.csv", {}, 7),
    ],
)
def test_no_call_is_taken_for_the_headings(name, columns, rows):
    summary = grand.fit_log(CASES / name, columns=columns).summary
    assert (summary["rows"], summary["calls"], summary["abandoned"]) == (rows, rows, 1)


def test_outbound_and_internal_calls_are_set_aside():
    fit = grand.fit_log(CASES / "direction.csv")
    assert (fit.summary["calls"], fit.summary["service_mean"]) == (4, pytest.approx(200 / 60))
    assert fit.set_aside == {"The call is outbound": 3, "The call is internal": 1}
    assert grand.fit_log(CASES / "direction.csv", where={"Direction": "Internal"}).summary["calls"] == 1


def test_unanswered_calls_with_no_wait_leave_patience_unknown():
    notes = " ".join(grand.fit_log(CASES / "pwc_like.csv").notes)
    assert "2 of the 6 calls were unanswered" in notes
    assert "patience cannot be estimated" in notes
    assert "No call is seen" not in notes


@pytest.mark.parametrize(
    "text",
    [
        "Datum;Uhrzeit;Richtung;Wartezeit;Gesprächsdauer;Nachbearbeitung;Status | 14.03.2024;09:00;eingehend;10;180;30;"
        "angenommen | 14.03.2024;09:01;ausgehend;0;60;0;angenommen | 14.03.2024;09:05;eingehend;40;;;nicht angenommen",
        "Data/Hora;Tipo;Tempo de espera;Tempo de atendimento;Situação | 14/03/2024 09:00;Entrada;10;210;Atendida | "
        "14/03/2024 09:02;Saída;0;60;Atendida | 14/03/2024 09:05;Entrada;40;0;Abandonada",
        "Hora de llegada;Hora de atención;Hora de salida | 09:00:00;09:00:10;09:03:40 | 09:05:00;;09:05:40",
        "TIMESTAMP,CALL TYPE,DISPOSITION,CALL TIME,QUEUE WAIT TIME,TALK TIME,AFTER CALL WORK TIME,ABANDONED,"
        "TIME TO ABANDON | 2024-03-04 9:01,Inbound,Sale,00:04:00,00:00:10,00:03:00,00:00:30,0, | "
        "2024-03-04 9:02,Manual,Sale,00:04:00,,00:01:00,00:00:30,0, | 2024-03-04 "
        "9:03,Inbound,Abandon,00:01:00,,,,1,00:00:40",
        "InitiationMethod,EnqueueTimestamp,ConnectedToAgentTimestamp,DisconnectTimestamp,DisconnectReason | "
        "INBOUND,2024-03-04T09:00:20,2024-03-04T09:00:30,2024-03-04T09:04:00,CUSTOMER_DISCONNECT | "
        "INBOUND,2024-03-04T09:05:20,,2024-03-04T09:06:00,CUSTOMER_DISCONNECT",
    ],
)
def test_logs_of_other_systems(tmp_path, text):
    fit = grand.fit_log(csv_file(tmp_path, text))
    assert (fit.summary["calls"], fit.summary["service_mean"]) == (2, pytest.approx(3.5))
    assert sorted(fit.queue.patience.samples * 60) == pytest.approx([10, 40])


def test_a_time_takes_the_date_beside_it(tmp_path):
    text = "Arrival Date,Arrival Time,Seen Date,Seen Time,Departure Date,Departure Time | "
    text += "14/03/2024,09:00,14/03/2024,09:30,15/03/2024,10:30"
    assert grand.fit_log(csv_file(tmp_path, text)).summary["service_mean"] == pytest.approx(25 * 60)


def test_a_log_of_several_queues_lists_them(tmp_path):
    path = csv_file(tmp_path, "Time,Skill,Wait,Talk time | 9:00,A,5,60 | 9:05,B,5,180")
    with pytest.warns(UserWarning, match="'A', 'B'.*--where Skill=A"):
        grand.fit_log(path)
    assert grand.fit_log(path, where={"Skill": "B"}).summary["service_mean"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("err_lastrow.xlsx", "row 7, column A .* is '#REF!'"),
        ("shifts_err.xlsx", "row 2, column [DF] .* is '#"),
        ("formula0.xlsx", "row 2, column B .* never calculated. Open the workbook .* and save it"),
    ],
)
def test_errors_and_formulas_with_no_result_are_refused(name, message):
    with pytest.raises(grand.InputError, match=message):
        (read_shift_file if name.startswith("shifts") else read)(CASES / name)


def test_an_error_that_is_not_read_does_no_harm(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "day.xlsx") as book:
        sheet = book.add_worksheet()
        for i, row in enumerate([["time", "calls", "aht", "ratio"], ["9:00", 5, 60], ["9:30", 0], ["Total"]]):
            sheet.write_row(i, 0, row)
        for cell, result in (("C3", "#DIV/0!"), ("D2", "#REF!"), ("B4", "#REF!")):
            sheet.write_formula(cell, "=1/0", None, result)
    assert counts(read(tmp_path / "day.xlsx").queue) == [5, 0]


def test_an_open_document_has_errors_and_merged_cells_too(tmp_path):
    def cell(text, more=""):
        return (
            f'<table:table-cell office:value-type="string" {more}><text:p>{text}</text:p></table:table-cell>'
        )

    def saved(last):
        rows = [
            "".join(map(cell, ("name", "start", "end", "max"))),
            cell("A") + cell("8:00", 'table:number-rows-spanned="2"') + cell("12:00") + cell("1"),
            cell("B") + "<table:covered-table-cell/>" + cell("14:00") + last,
        ]
        spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext"))
        body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
        with zipfile.ZipFile(tmp_path / "shifts.ods", "w") as archive:
            archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            archive.writestr("META-INF/manifest.xml", "<manifest/>")
            archive.writestr(
                "content.xml",
                f'<office:x {spaces}><table:table table:name="S">{body}</table:table></office:x>',
            )
        return tmp_path / "shifts.ods"

    assert [one.shift.length / 3600 for one in read_shift_file(saved(cell("2"))).patterns] == [4, 6]
    with pytest.raises(grand.InputError, match=r"row 3, column D .* is '#REF!'"):
        read_shift_file(saved(cell("#REF!", 'office:string-value="" calcext:value-type="error"')))


@pytest.mark.parametrize("date_1904", [False, True])
def test_times_past_midnight(tmp_path, date_1904):
    with xlsxwriter.Workbook(tmp_path / "night.xlsx", {"date_1904": date_1904}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time", "calls"])
        sheet.write_column(
            1, 0, [(22 + n / 2) / 24 for n in range(6)], book.add_format({"num_format": "hh:mm"})
        )
        sheet.write_column(1, 1, [40, 50, 60, 55, 45, 30])
    for source in (read(tmp_path / "night.xlsx", "4min"), read(CASES / "night.xlsx")):
        assert (counts(source.queue), source.clock.start) == ([40, 50, 60, 55, 45, 30], time(22))


def test_a_merged_value_holds_for_each_row_but_a_merged_count_is_refused(tmp_path):
    assert read(CASES / "merged.xlsx").queue.servers == 10
    with xlsxwriter.Workbook(tmp_path / "day.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["time", "9:00", "9:30"])
        sheet.write(0, 1, "calls")
        sheet.merge_range("B2:B3", 100)
    with pytest.raises(grand.InputError, match=r"row 3, column B .* is merged"):
        read(tmp_path / "day.xlsx", "4min")


def hours(found):
    return [(one.shift.start / 3600, one.shift.length / 3600, one.shift.cost) for one in found.patterns]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("shifts_night.xlsx", [(8, 8, 100), (16, 8, 100), (22, 8, 100)]),
        ("shifts_across.csv", [(8, 1.5, 1.5), (8.5, 1.5, 1.5)]),
        ("shifts_currency.csv", [(8, 8, 150), (12, 8, 165)]),
    ],
)
def test_the_cases_of_shifts(name, expected):
    assert hours(read_shift_file(CASES / name)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "Nom;Début;Fin;Pause;Coût;Jours | Matin;8h00;16h00;12h00-12h30;150,00 €;lun-ven",
        "Schicht;Von;Bis;Pausenbeginn;Pausendauer;Kosten pro Stunde;Mo;Di;Mi;Do;Fr;Sa | "
        "F;8:00;16:00;12:00;30;€ 20;x;x;x;x;x;",
        "Turno;Hora de inicio;Hora de fin;Descanso;Costo;Días | A;8:00;16:00;12:00 a 12:30;R$ 150;lunes a viernes",
    ],
)
def test_shifts_in_other_languages(tmp_path, text):
    found = read_shift_file(csv_file(tmp_path, text))
    assert (hours(found), found.patterns[0].weekdays) == ([(8, 8, 150)], {0, 1, 2, 3, 4})
    assert found.patterns[0].shift.breaks == ((4 * 3600, 1800),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end,cost | 8:00,9:00,$5 | 9:00,10:00,€5", "row 3, column C is in €"),
        ("start,end,cost centre | 8:00,9:00,4711", "may be a shift's cost"),
        ("start,end,days | 8:00,9:00,Sa Di", "Write three"),
        ("start,end,max | 8:00,9:00,#N/A", "row 2, column C.* a spreadsheet's error"),
        ("Rota | Shift,8:00,9:00,10:00 | A,1,1,1 | B,0,2,1", r"column C, row 4 \('B'\) is '2'"),
    ],
)
def test_doubtful_shifts_are_refused(tmp_path, text, message):
    with pytest.raises(grand.InputError, match=message):
        read_shift_file(csv_file(tmp_path, text))


def test_a_workbook_of_shifts_advises_its_own_flag(tmp_path):
    rows = [["start", "end"], ["8:00", "9:00"]]
    with pytest.raises(grand.InputError, match="Choose one with --shifts-sheet"):
        read_shift_file(workbook(tmp_path, May=rows, June=rows))


@pytest.mark.parametrize(
    ("encoding", "headings"),
    [
        *(
            ("cp1250", words)
            for words in ("Godzina;Połączenia", "Čas;Počet hovorů", "Idő;Hívások", "Apeluri răspunse")
        ),
        *(("cp1252", words) for words in ("Heure;Présentés à", "Ligações não;Manhã", "Ø Größe €", "Nº;Año")),
        ("cp1254", "Saat;Çağrı sayısı"),
        ("cp1255", "שעה;שיחות"),
        ("cp1256", "الوقت;المكالمات"),
        ("cp1251", "Время;Звонки"),
        ("cp1253", "Ώρα;Κλήσεις"),
        ("cp932", "時間;着信件数"),
    ],
)
def test_headings_in_a_code_page_are_not_garbled(encoding, headings):
    assert decode(f"{headings};AHT\n8:00;1;2".encode(encoding), "x") == (
        f"{headings};AHT\n8:00;1;2",
        encoding,
    )


def test_a_stray_byte_does_not_garble_the_rest():
    assert decode("Früh,Spät,Tög".encode() + b"\xff", "x")[0].startswith("Früh,Spät")


def test_a_footnote_under_the_shifts_is_left_out_and_named(tmp_path):
    found = read_shift_file(csv_file(tmp_path, "name,start,end | A,8:00,9:00 | Valid until May"))
    assert "1 shift; totals or remarks left out (row 3)" in found.line


def test_a_blank_part_does_not_blank_a_sum(tmp_path):
    source = read(csv_file(tmp_path, "Time,Answer,Abandon | 8:00,40, | 8:30,51,9"), "4min", missing="zero")
    assert counts(source.queue) == [40, 60]


def test_a_label_that_only_sounds_like_a_total_or_a_queue_drops_no_row(tmp_path):
    text = "Time,Team,Campaign,Calls | 8:00,All,Spring,4 | 8:30,Blue,Spring,5 | 9:00,Blue,Summer,6"
    source = read(csv_file(tmp_path, text), "4min")
    assert counts(source.queue) == [4, 5, 6]
    assert "--where Campaign=Spring" in source.warnings[0]


def test_plain_calls_beside_a_larger_unknown_count_are_in_doubt(tmp_path):
    error = refusal(csv_file(tmp_path, day("Time,Calls,Aangeboden", "36,40", "51,60")), service="4min")
    assert [choice.value for choice in error.choices] == ["B", "C"]


def test_a_number_is_not_a_negation(tmp_path):
    text = day("Time,No. answered,No. abandoned", "36,4", "51,9")
    assert counts(read(csv_file(tmp_path, text), "4min").queue) == [40, 60]


def test_a_long_visit_to_a_busy_clinic_is_no_total(tmp_path):
    text = day("Hour,Patients,Service time (min),Nurses", "4,35,3", "6,40,4")
    assert first_row(read(csv_file(tmp_path, text))) == (4, 35 * 60, 3)


def test_a_column_of_errors_is_not_passed_over(tmp_path):
    with pytest.raises(grand.InputError, match="row 2, column B"):
        read(csv_file(tmp_path, day("Time,Offered,Calls", "#N/A,3", "#N/A,4")), "4min")
