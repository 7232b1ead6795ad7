//! Logs, quotes, JSON documents, Matrix Market files and skipped rows.

use std::io::{Cursor, Read};

use keylane_distributions::{
    AmountReader, Column, InputError, Lines, Quoting, Table, TableOptions,
};

const TIME: &str = "[01/Jan/2024:10:00:01 +0000]";

/// Each row's fields joined by `|`.
#[derive(Debug)]
struct Reading {
    rows: Vec<String>,
    skipped: u64,
    warnings: String,
}

fn open(text: &str, columns: &str, options: &TableOptions) -> Result<Table, InputError> {
    let column = |name| Column::parse(name).unwrap_or(Column::Only);
    let columns = Vec::from_iter(columns.split(' ').map(column));
    let lines = Lines::from_reader("t", Cursor::new(text.to_owned()))?;
    Table::new(lines, &columns, options)
}

fn read(text: &str, columns: &str, settle: fn(&mut TableOptions)) -> Result<Reading, InputError> {
    let mut options = TableOptions::default();
    settle(&mut options);
    let (mut table, mut rows) = (open(text, columns, &options)?, Vec::new());
    while let Some(row) = table.next_row()? {
        let fields = (0..columns.split(' ').count()).map(|at| row.field(at));
        rows.push(Vec::from_iter(fields).join("|"));
    }
    Ok(Reading {
        rows,
        skipped: table.skipped(),
        warnings: table.warnings().join("\n"),
    })
}

fn skipping(options: &mut TableOptions) {
    options.skip_bad_rows = true;
}

#[track_caller]
fn assert_reads(text: &str, columns: &str, expected: &[&str]) {
    let reading = read(text, columns, |_| {}).expect(text);
    assert_eq!(reading.rows, expected, "{text}");
    assert_eq!(reading.warnings, "", "{text}");
}

#[track_caller]
fn assert_refused(text: &str, columns: &str, cause: &str) {
    let message = read(text, columns, |_| {}).expect_err(text).to_string();
    assert!(message.contains(cause), "{message}");
}

#[test]
fn an_access_log_has_the_same_columns_whatever_its_quotes_hold() {
    for (written, request) in [
        ("GET /a;b,c HTTP/1.1", "GET /a;b,c HTTP/1.1"),
        (r#"GET /?q=\"x\" y\""#, r#"GET /?q="x" y""#),
        (r"GET /?q=\x22x\x22", r#"GET /?q="x""#),
        (r"\x16\x03\n\\", r"\x16\x03\n\\"),
        (r#"\\\" \\x22"#, r#"\\" \\x22"#),
        ("-", "-"),
    ] {
        for tail in [
            "",
            r#" "-" "A/1 (X11; Linux, like B)""#,
            r#" "" "" 0.1, 0.2"#,
        ] {
            let line = format!("::1 - ann {TIME} \"{written}\" 200 10{tail}\n");
            let expected = format!("::1|{request}|200");
            assert_reads(&line.repeat(2), "1 6 7", &[&expected, &expected]);
        }
    }
}

#[test]
fn other_logs_are_split_at_spaces_outside_their_quotes() {
    for line in [
        r#"2024-01-01T10:00:00Z lb "GET /a,b HTTP/1.1" k "A (x; y)""#,
        r#"owner bucket "say \"a, b\"" k"#,
        r#"at=info path="/a, b" agent="x \" y" k"#,
        r#"[a;b] c d k"#,
        r#"1 2 "C:\dir\" k"#,
    ] {
        assert_reads(&format!("{line}\n{line}\n"), "4", &["k", "k"]);
    }
    // The comma outside the quotes divides, and the semicolons inside them do not.
    assert_reads("10:00,1 \"a;b\"\n", "1", &["10:00"]);
    assert_reads("1 \"a\"\n2 \"b\"\n3 \"c\nd\"\n", "2", &["a", "b", "c\nd"]);
}

#[test]
fn a_log_line_whose_fields_may_have_shifted_is_never_read_silently() {
    let line = |user, request| format!("h - {user} {TIME} \"{request}\" 200 1\n");
    let usual = line("-", "GET /").repeat(2);
    let spaced = usual.clone() + &line("ann lee", "GET /");
    assert_refused(&spaced, "7", "(line 3): the [ is not in the same column");
    assert_eq!(read(&spaced, "7", skipping).unwrap().skipped, 1);
    assert_eq!(read(&spaced, "1", |_| {}).unwrap().rows, ["h"; 3]);
    let unescaped = read(&(usual + &line("-", "GET /\"a\" b")), "7", |_| {}).unwrap();
    assert!(unescaped.warnings.contains("line 3: a quote that is not"));
}

#[test]
fn redis_commands_have_any_number_of_arguments() {
    let monitor = r#"1.1 [0 [::1]:5] "SET" "a b" "{\"x\":1,\"y\":\"z; \"}" "EX" "5"
1.2 [0 lua] "GET" "\xff\\"
1.3 [12 unix:/run/redis.sock] "del" "q\""
"#;
    assert_reads(monitor, "4 5", &["SET|a b", r"GET|\xff\\", "del|q\""]);
}

#[test]
fn a_backslash_escapes_a_quote_in_csv_only_where_nothing_else_explains_it() {
    let file = r#"k,n
"C:\dir\",1
"say \"a, b\"",2
"a\""b",3
"5\"",4
"#;
    let expected = [r"C:\dir\|1", r#"say "a, b"|2"#, r#"a\"b|3"#, "5\"|4"];
    assert_reads(file, "k n", &expected);
}

#[test]
fn a_quote_in_a_tab_separated_file_hides_no_row() {
    assert_reads(
        "k\tn\n1\t\"a\n2\t\"b\" c\n3\t\"d\n",
        "n",
        &["\"a", "\"b\" c", "\"d"],
    );
    assert_reads("k\tn\n1\t\"a\nb\"\n2\tc\n", "n", &["a\nb", "c"]);
    let either = "k\tn\n1\t\"a\n2\tb\"\n";
    assert_refused(either, "k", "(line 2): a quote opens here");
    let as_text = read(either, "k", |o| o.quotes = Some(Quoting::None));
    assert_eq!(as_text.unwrap().rows, ["1", "2"]);
    let as_field = read(either, "k", |o| o.quotes = Some(Quoting::Doubled));
    assert_eq!(as_field.unwrap().rows, ["1"]);
    let commas = read(&either.replace('\t', ","), "k", |_| {}).unwrap();
    assert!(commas.warnings.contains("--quotes none"));
}

#[test]
fn a_dot_names_a_nested_field_unless_a_name_has_it() {
    let file = r#"{"a": {"b": {"c": 1}}}
{"A": {"b.c": 2}}
{"a.b.c": 3, "a": {"b": {"c": 0}}}"#;
    assert_reads(file, "a.b.c", &["1", "2", "3"]);
    assert_refused(file, "b", "the row has \"a.b\"");
    assert_refused("{\"a\": 1}", "a.b", "no column \"a.b\"");
}

#[test]
fn a_json_array_reads_the_same_however_its_lines_fall() {
    for file in [
        r#"[{"k":"a],\"}"},{"k":7}]"#,
        "\u{feff}[\r\n  {\r\n    \"k\": \"a],\\\"}\"\r\n  },\r\n  {},\r\n  {\"k\": 7}\r\n]\r\n",
        "# note\n```json\n// note\n [ {\"k\":\"a],\\\"}\"} ]\n[{\"k\":7}]\n```\n",
    ] {
        for column in ["k", "1", ""] {
            assert_reads(file, column, &["a],\"}", "7"]);
        }
    }
    assert_reads("[[1,\"a\"],[2,\"b\"]]", "2", &["a", "b"]);
    assert_reads("[1, \"a\"]\n", "", &["1", "a"]);
    assert_reads("[1]\n[2]\n", "", &["1", "2"]);
    assert_reads("[]", "k", &[]);
}

#[test]
fn a_json_array_may_be_longer_than_a_line_and_an_item_may_not() {
    let item = format!("{{\"k\":1,\"pad\":\"{}\"}}", "é".repeat(500));
    let file = format!("[{}]", vec![item; 1_100].join(","));
    assert_reads(&file, "k", &["1"; 1_100]);

    let endless = Cursor::new("[{\"k\":\"").chain(std::io::repeat(b'x'));
    let lines = Lines::from_reader("t", endless).unwrap();
    let mut table = Table::new(lines, &[Column::Only], &TableOptions::default()).unwrap();
    assert!(table.next_row().unwrap_err().cause().contains("1 MiB"));
}

#[test]
fn a_broken_json_array_is_refused_even_when_rows_may_be_skipped() {
    for (file, cause) in [
        (
            "[\n{\"k\":1},\n{\"k\":2}",
            "row 2 (line 3): the JSON array is cut",
        ),
        ("[{\"k\":1},", "cut off"),
        ("[{\"k\":1},]", "stray comma"),
        ("[{\"k\":1} {\"k\":2}]", "bad JSON"),
        ("[{\"k\":1}] x", "text follows"),
    ] {
        let message = read(file, "k", skipping).expect_err(file).to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_json_number_has_a_decimal_point_and_leaves_the_mark_of_text_open() {
    let file = "[1.125]\n[\"0,5\"]\n[1.125]\n[\"1.125\"]\n[1.5e2]\n";
    let mut table = open(file, "1", &TableOptions::default()).unwrap();
    let (mut reader, mut amounts) = (AmountReader::new(None), Vec::new());
    while let Some(row) = table.next_row().unwrap() {
        amounts.push(reader.read_field(row, 0).unwrap().to_string());
    }
    assert_eq!(amounts, ["1.125", "0.5", "1.125", "1125", "150"]);
}

#[test]
fn a_matrix_market_file_gives_only_its_entries() {
    let file =
        "%%MatrixMarket matrix coordinate real general\n% a, b\n\n 3 3 2\n2 1 .5\n% c\n3\t1 1\n";
    assert_reads(file, "1 2", &["2|1", "3|1"]);
    let unmarked = read("% sym\n2 1\n3 1\n", "1", |_| {}).unwrap();
    assert!(unmarked.warnings.contains("starts with %"));
}

#[test]
fn skipped_rows_are_counted_and_the_first_few_are_named() {
    let file = format!("k,n\n{}", "a,1\nb\nc,\n".repeat(4));
    assert_refused(&file, "n", "--skip-bad-rows");
    let reading = read(&file, "n", skipping).unwrap();
    assert_eq!((reading.rows.len(), reading.skipped), (4, 8));
    assert!(
        reading
            .warnings
            .starts_with("t, line 3: skipped: the row is too short")
    );
    assert!(reading.warnings.ends_with("8 rows were skipped in all"));
    assert_eq!(reading.warnings.lines().count(), 6);

    let json = "{\"k\":1}\n{\"k\":null}\n{\"j\":2}\n{\"k\":\n{\"k\":3}\n";
    let reading = read(json, "k", skipping).unwrap();
    assert_eq!((reading.rows.join(" "), reading.skipped), ("1 3".into(), 3));
}

#[test]
fn a_separator_in_brackets_divides_nothing() {
    for agent in ["B/4+(a;+b,+(c;d);e)", "{B/4 (a; b; c; cut}", "x[a,b,c,d]"] {
        assert_reads(&format!("GET /a {agent} 200\n").repeat(3), "2", &["/a"; 3]);
    }
    assert_reads("a (b),1\nc (d,2\n", "1 2", &["a (b)|1", "c (d|2"]);
}

#[test]
fn spaces_and_another_separator_are_judged_over_all_rows() {
    let log = |agents: &[&str]| {
        String::from_iter(
            agents
                .iter()
                .map(|it| format!("2024-03-01 08:00:01 192.0.2.9 /a {it} 200\n")),
        )
    };
    assert_reads(
        &log(&["a;b;c;d", "a;b;c;d;e", "a;b;c;d;e;f"]),
        "4",
        &["/a"; 3],
    );
    assert_reads(&log(&["a;b"; 3]), "4", &["/a"; 3]);
    let flags = "pass --separator space or --separator semicolon";
    assert_refused(&log(&["a;b;c;d"; 3]), "4", flags);
    let timed = "2024-03-01 08:00:01,978 INFO main has started\n".repeat(3);
    assert_reads(&timed, "3", &["INFO"; 3]);
    assert_refused(&timed, "1", "--separator comma");
    for table in [
        "2024-03-01 08:00:01,2024-03-01 09:00:00,user 17 has signed in",
        "Ann Lee,a long note of many words",
        "\"1 2 3 4\",x",
        "k,1 2 3 4 5",
    ] {
        let last = table.rsplit(',').next().unwrap();
        let column = table.split(',').count().to_string();
        assert_reads(&format!("{table}\n").repeat(3), &column, &[last; 3]);
    }
}

#[test]
fn a_log_names_its_own_columns_and_may_change_them() {
    for form in [
        "#Version: 1\n#Fields: n ip page\n1 a /x;y\n#Date: to day\n#Fields: n ip page\n2 b /z\n",
        "#Fields: n IP page\r\n1 a /x;y\r\n#Fields: page agent ip\r\n/z \"c d\" b",
        "#Fields: old\n#Fields: ip  page n \n\na\t/x;y\t\"1 2\nb\t/z\t3\"\n",
        "#separator \\x09\n#fields\tip\tpage\n#types\taddr\tstring\na\t/x;y\nb\t/z\n#close\tnow\n",
        "#Fields: ip,page,note\na,/x;y,\"c, d\"\nb,/z,e f\n",
        "#fields ip page\nip page\na /x;y\nb /z\n",
        "# fields: as below\nip,page\na,/x;y\nb,/z\n",
    ] {
        assert_reads(form, "ip page", &["a|/x;y", "b|/z"]);
    }
    let numbered = read("#Fields: ip page\na /x\nb /y\n", "1", |o| o.header = true);
    assert_eq!(numbered.unwrap().rows, ["a", "b"]);

    let part =
        |names: &str, row: &str| format!("#Fields: {names}\n{}", format!("{row}\n").repeat(1_500));
    let long = part("ip n", "a 1") + &part("n m ip", "2 3 b") + &part("n m", "4 5");
    assert_refused(
        &long,
        "ip",
        "(line 3004): the header above it has no column \"ip\"",
    );
    let reading = read(&long, "ip", skipping).unwrap();
    assert_eq!(
        (reading.rows, reading.skipped),
        (
            [["a"; 1_500], ["b"; 1_500]]
                .concat()
                .iter()
                .map(|it| it.to_string())
                .collect(),
            1_500
        )
    );
    assert_refused(
        &long,
        "m",
        "its first #Fields line has no column \"m\", but \"ip\", \"n\"",
    );
    assert_eq!(read(&long, "m", skipping).unwrap().rows.len(), 3_000);
    assert_refused(
        "#Fields: user ip\nann a\nann lee b\n",
        "ip",
        "the row has 3 fields",
    );
}

#[test]
fn logfmt_is_read_by_its_keys() {
    for form in [
        "op=get user=ann\nuser=\"b \\\"c\\\" \" op=set\n",
        "10:00 app[7]: msg=\"user=x, y; z\" USER=ann op=get debug\n# a note\n\nop=set\tuser=\"b \\\"c\\\" \"",
        "# user and op\nurl=/a?user=x&b=c user=ann op=get op=get\nop=set note= user=\"b \\\"c\\\" \"\n",
    ] {
        assert_reads(form, "user op", &["ann|get", "b \"c\" |set"]);
    }
    let file = "a=1 b=2\nc=3 d=4\na= b=5\na=6 a=7\na=8 b=9\n";
    assert_refused(
        file,
        "a",
        "(line 2): the line has no column \"a\"; its keys are \"c\", \"d\"",
    );
    assert_eq!(read(file, "a", skipping).unwrap().rows, ["1", "8"]);
    assert_reads("user,note\nann,set user=bob n=1\n", "user", &["ann"]);
    assert_refused("a=1, b=2\na=3, b=4\n", "a", "no header");
}

#[test]
fn a_pairs_value_may_be_in_single_quotes() {
    let log = "event='logged in' user='ann lee' n=1\nuser='o'hara' n=2\nn=3 user='tis\n\
               event='got user=x here' user='b \\' c'\n";
    assert_reads(log, "user", &["ann lee", "o'hara", "'tis", "b \\' c"]);
    assert_reads(r"dir='C:\\' user='ann'", "dir user", &[r"C:\\|ann"]);
    let audit = "type=USER_AUTH pid=7 msg='op=PAM:auth acct=\"root\" res=failed'\x1dUID=\"root\"\n";
    assert_reads(audit, "op acct res UID", &["PAM:auth|root|failed|root"]);
    assert_reads(&("a='x ".repeat(50_000) + "b=1\n"), "b", &["1"]);
}

#[test]
fn json_is_found_behind_what_a_collector_puts_in_front() {
    for prefix in [
        "web-1  | ",
        "\x1b[36mweb-1  | \x1b[0m",
        "2024-03-11T08:00:01.5Z stdout F ",
        "Mar 11 08:00:01 host app[7]: {main} ",
    ] {
        let line = |user| format!("{prefix}{{\"msg\":\"a, b\",\"req\":{{\"user\":\"{user}\"}}}}\n");
        let log = line("ann") + &line("bob");
        assert_reads(&log, "req.user", &["ann", "bob"]);
        assert_refused(&log, "usr", "the row has \"msg\", \"req.user\"");
        let log = "Attaching to web-1\n".to_owned() + &log;
        assert_refused(&log, "req.user", "(line 1): the line has no JSON object");
        assert_eq!(
            read(&log, "req.user", skipping).unwrap().rows,
            ["ann", "bob"]
        );
    }
    let table = "id\tbody\n1\t{\"id\":7}\n2\t{\"id\":8}\n";
    assert_reads(table, "id", &["1", "2"]);
    assert_refused(table, "di", "no header");
}

#[test]
fn a_logs_message_is_no_header_and_its_few_pairs_are_found() {
    let line = |message| format!("Mar 11 08:00:01 host app[7]: {message}\n");
    let log = [
        "has started",
        "unknown user ann",
        "unknown user bob",
        "has stopped",
    ]
    .map(line);
    assert_refused(&log.concat(), "user", "no header");
    assert_refused(&log[1..].concat(), "user", "no header");
    let traced = log.concat() + "Caused by: no user found\n";
    assert_refused(&traced, "user", "no header");
    assert_refused(&(traced + &log.concat()), "user", "no header");
    let titled = "Saved at 09:00:00\ntime user\n08:00:01 ann\n";
    assert_reads(titled, "user", &["ann"]);
    let log = log.concat() + &line("TTY=pts/0 ; USER=root ; COMMAND=/bin/ls");
    assert_refused(&log, "USER", "(line 1): the line has no column \"USER\"");
    let reading = read(&log, "USER", skipping).unwrap();
    assert_eq!(
        (reading.rows, reading.skipped),
        (vec!["root".to_owned()], 4)
    );

    assert_reads(
        "time user\n08:00:01 ann\n08:00:02 bob\n",
        "user",
        &["ann", "bob"],
    );
    assert_reads("<185>date=1 n=2\n<6>date=3 n=4\n", "date", &["1", "3"]);
}

#[test]
fn a_list_of_proxies_shifts_no_column_silently() {
    let line = |client| format!("{client} - - {TIME} \"GET /\" 200 1\n");
    let log = ["a", "b, c", "d, e, f", "g, h, i", "j"].map(line).concat();
    assert_refused(&log, "7", "may have shifted");
    let reading = read(&log, "1 7", skipping).unwrap();
    assert_eq!(reading.rows, ["a|200", "j|200"]);
    assert_reads(&line("b, c").repeat(2), "8", &["200"; 2]);
}

#[test]
fn a_header_that_a_log_repeats_is_no_row() {
    let part = "version srcaddr action\n".to_owned() + &"2 192.0.2.1 ACCEPT\n".repeat(1_100);
    assert_reads(&part.repeat(3), "action", &["ACCEPT"; 3_300]);
    let mismatched = read(
        "n ip action note\n1 a x\nn ip action\n2 b y\n",
        "action",
        |_| {},
    );
    assert!(
        mismatched
            .unwrap()
            .warnings
            .contains("skipped as a title, but look like data")
    );
    let numbered = read("get a\nset b\nget a\n", "2", |o| o.header = true);
    assert_eq!(numbered.unwrap().rows, ["b", "a"]);
    assert_eq!(
        read("key\na\nkey\n", "key", |_| {}).unwrap().rows,
        ["a", "key"]
    );
}

#[test]
fn a_plain_header_holds_until_the_next() {
    for rows in [2, 1_100] {
        let part = |names: &str, row: &str| format!("{names}\n{}", format!("{row}\n").repeat(rows));
        let parts = [
            part("n src dst action", "1 a b ACCEPT"),
            part("n dst zone src", "2 c x d"),
            part("zone n src", "y 3 e"),
        ];
        let log = parts.concat();
        let each =
            |keys: &[&'static str]| Vec::from_iter(keys.iter().flat_map(|&key| vec![key; rows]));
        assert_reads(&log, "src", &each(&["a", "d", "e"]));
        assert_refused(&log, "dst", "the header above it has no column \"dst\"");
        let reading = read(&log, "dst", skipping).unwrap();
        assert_eq!(reading.rows, each(&["b", "c"]));
        assert_eq!(reading.skipped, rows as u64);

        let table = parts[..2].concat().replace(' ', ",");
        let by_number = read(&log, "2", |o| o.header = true);
        for reading in [read(&table, "src", |_| {}), by_number] {
            let expected = format!("line {}: a row looks like another header", rows + 2);
            assert!(reading.unwrap().warnings.contains(&expected));
        }
    }
    let misfit = "n src dst of a kind\n1 a b\n2 a c\nn dst zone src\n3 c x d\n";
    let warnings = read(misfit, "src", |_| {}).unwrap().warnings;
    assert!(warnings.contains("skipped as a title, but look like data"));
    let late = "n src dst\n1 a b\nn src dst zone\n2 c d x\n";
    assert_refused(late, "zone", "(line 2): the header above it has no column");
    let reading = read(late, "zone", skipping).unwrap();
    assert_eq!((reading.rows, reading.skipped), (vec!["x".to_owned()], 1));
}

#[test]
fn no_pair_of_words_is_taken_for_a_later_header() {
    let words = "word next\nof the\nnext word\nin a\nword next\n";
    let reading = read(words, "word", |_| {}).unwrap();
    assert_eq!(reading.rows, ["of", "next", "in", "word"]);
    let counted = "word next n\nof the 9\nnext word 2\n";
    assert_reads(counted, "word", &["of", "next"]);
}

#[test]
fn a_numbered_column_that_changes_its_name_gets_a_warning() {
    let log = "#Fields: n ip port\n1 a 80\n#Fields: n port ip\n2 80 b\n";
    assert_reads(log, "1", &["1", "2"]);
    let warnings = read(log, "2", |_| {}).unwrap().warnings;
    let expected = "line 3: a chosen column has another name";
    assert!(
        warnings.contains(expected) && warnings.ends_with("(\"ip\", then \"port\")"),
        "{warnings}"
    );
}

#[test]
fn colour_codes_are_dropped_from_a_log_and_are_text_in_a_table() {
    let pair = |key, value| format!("\x1b[3m{key}\x1b[0m\x1b[2m=\x1b[0m{value}");
    let line = |user| {
        format!(
            "\x1b[32m INFO\x1b[0m {} {}\n",
            pair("user", user),
            pair("n", "1")
        )
    };
    let file = "INFO user=ann n=1\n".to_owned() + &line("bob").repeat(1_100) + &line("\x1b[2Jcy");
    let reading = read(&file, "user", |_| {}).unwrap();
    assert_eq!(reading.rows[0], "ann");
    assert_eq!(reading.rows[1..1_101], ["bob"; 1_100]);
    assert_eq!(reading.rows[1_101..], ["\x1b[2Jcy"]);

    let found = format!("h - - {TIME} \"GET /\" \x1b[01;31m\x1b[K404\x1b[m\x1b[K 1\n");
    assert_reads(&found, "7", &["404"]);
    assert_reads("\x1b[31ma,1\na,2\n", "1", &["\x1b[31ma", "a"]);
}

#[test]
fn spaces_count_inside_a_logs_quotes_and_not_inside_a_tables() {
    let line = |key| format!("1.5 [0 lua] \"get\" \"{key}\"\n");
    let keys = ["k", "k ", " k", " "];
    assert_reads(&keys.map(line).concat(), "5", &keys);
    assert_reads("1,\"k \"\n2,\" k\"\n", "2", &["k", "k"]);
}

#[test]
fn a_logs_line_is_cut_at_the_limit_and_any_other_is_refused() {
    for value in [r"\xff".repeat(600_000), "é é".repeat(250_000)] {
        let line =
            |key: &str, value: &str| format!("1.5 [0 lua] \"set\" \"{key}\" \"{value}\"\r\n");
        for before in [0, 1_100] {
            let file = line("a", "1").repeat(before) + &line("big", &value) + &line("z", "2");
            let reading = read(&file, "5", |_| {}).unwrap();
            assert_eq!(reading.rows[before..], ["big", "z"]);
            let warning = format!("line {}: a line is longer than 1 MiB", before + 1);
            assert!(reading.warnings.contains(&warning) && reading.warnings.lines().count() == 1);
            assert_eq!(read(&file, "6", skipping).unwrap().skipped, 1);
        }
        let pairs = read(&format!("k=a n=1 v=\"{value}\"\nk=b n=2\n"), "k", |_| {});
        assert_eq!(pairs.unwrap().rows, ["a", "b"]);
        assert_refused(
            &format!("k,v\na,x=1 y=2 z=3 {value}\n"),
            "k",
            "line 2: the line is longer",
        );
    }
}

#[test]
fn a_matrix_market_file_has_as_many_entries_as_it_promises() {
    let file = |kind: &str, rest: &str| format!("%MatrixMarket matrix {kind}\n{rest}");
    let sparse = |rest: &str| file("coordinate pattern general", rest);
    assert_refused(
        &sparse("3 3 1\n2 1\n3 1\n"),
        "1",
        "line 2 promises only 1 entries",
    );
    assert_refused(&sparse("3 3 1\n"), "1", "the file ends after 0");
    assert_refused(&sparse("2 1\n3 1\n"), "1", "line 2: expected the numbers");
    let with_header = read(&sparse("3 3 2\n2 1\n3 1\n"), "1", |o| o.header = true);
    assert_eq!(with_header.unwrap().rows, ["2", "3"]);
    assert_reads(
        &file("array real symmetric", "2 2\n1\n2\n3\n"),
        "1",
        &["1", "2", "3"],
    );
    assert_refused(
        &file("array real general", "2 2\n1\n2\n3\n"),
        "1",
        "4 entries are promised",
    );
}
