//! Tables in the forms that people save them in.

use std::io::Cursor;

use keylane_distributions::{Column, InputError, Lines, Separator, Table, TableOptions};

/// Each row's fields joined by `|`, and the warnings.
type Outcome = Result<(Vec<String>, String), InputError>;

fn read_with(text: &str, columns: &[&str], settle: impl Fn(&mut TableOptions)) -> Outcome {
    let mut columns: Vec<_> = columns.iter().filter_map(|c| Column::parse(c)).collect();
    if columns.is_empty() {
        columns.push(Column::Only);
    }
    let mut options = TableOptions::default();
    settle(&mut options);
    let lines = Lines::from_reader("t", Cursor::new(text.to_owned()))?;
    let mut table = Table::new(lines, &columns, &options)?;
    let mut rows = Vec::new();
    while let Some(row) = table.next_row()? {
        assert_eq!(row.number, rows.len() as u64 + 1);
        let fields: Vec<_> = (0..columns.len()).map(|at| row.field(at)).collect();
        rows.push(fields.join("|"));
    }
    Ok((rows, table.warnings().join("\n")))
}

#[track_caller]
fn rows(text: &str, columns: &[&str]) -> Vec<String> {
    let (rows, warnings) = read_with(text, columns, |_| {}).expect(text);
    assert_eq!(warnings, "", "{text}");
    rows
}

#[track_caller]
fn refusal(text: &str, columns: &[&str]) -> String {
    let error = read_with(text, columns, |_| {}).expect_err(text);
    error.to_string()
}

#[test]
fn every_form_of_a_named_table_gives_the_clean_rows() {
    for form in [
        "key,op\na,get\n7,set\n",
        "op;key\nget;a\nset;7",
        "key\tnote\top\na\t\tget\n7\tx, y\tset\n",
        "  key   op\n  a   get\n  7 \t set  \n",
        "key\t\top\na\tget\n7\t\t\tset\n",
        " KEY , Op \n a , get \n 7 , set \n",
        "\"key\", \"op\"\n\"a\", \"get\"\n\" 7\" ,\"set\"\n",
        "key,op,\na,get,\n,,\n\"\",\"\"\n   \n7,set,\n,,\n\n",
        "# key and op\nkey,op\n# a note, with \"one quote\na,get\n7,set\n",
        "Each key and its op\n\"Monday\n\nkey,op\na,get\n7,set\n",
        "Each key and its op\nkey op\na get\n7 set\n",
        "Op key\nkey\top\na\tget\n7\tset\n",
        "Each op key\nkey op n\na get 1\n7 set 2\n",
        "# key and op\nOne long title\nkey op n\na get 1\n7 set 2\n",
        "{}\n{\"key\": \"a\", \"op\": \"get\"}\n{ }\n{\"key\": 7, \"op\": \"set\"}",
        "Exported;2024-01-02;\n;;\nkey;op;size\na;get;1,5\n7;set;2,5\n",
        "sep=;\nkey;op\na;get\n7;set\n",
        "```csv\nkey,op\na,get\n7,set\n```\n",
        "# key op\na get\n7 set\n",
        "#,key,op\n1,a,get\n2,7,set\n",
        "key,\"long\nnote\",op\na,\"x\n\n# \"\"y\"\"\",get\n7,,set\n",
        "{\"key\": \"a\", \"op\": \"get\"}\n\n{\"Op\": \"s\\u0065t\", \"x\": [1], \" key\": 7}",
        "// log\n# log\n{\"key\": \" a \", \"op\": \"get\"}\n{\"key\": \"7\", \"op\": \"set\"}",
    ] {
        assert_eq!(rows(form, &["key", "op"]), ["a|get", "7|set"], "{form}");
    }
}

#[test]
fn every_form_of_a_numbered_table_gives_the_clean_rows() {
    for form in [
        "1,a\n2,b\n",
        "1;a;1,5\n2;b;2\n",
        "1,\ta\n2,\tb\n",
        "1\ta\tx,y\n2\tb\tx,y\n",
        "1\t\ta\n2\tb\n",
        "1 a 0 0\n2 b 0 0\n",
        "[1, \"a\"]\n[2, \"b\"]\n",
        "{\"n\": 1, \"k\": \"a\"}\n{\"k\": \"b\", \"n\": 2}\n",
    ] {
        assert_eq!(rows(form, &["1", "2"]), ["1|a", "2|b"], "{form}");
    }
}

#[test]
fn header_skips_one_row_and_any_title_above_it() {
    for form in [
        "n,k\n1,a\n2,b\n",
        "My trace\n\nn,k\n1,a\n2,b\n",
        "My trace,\n,\nn,k\n1,a\n2,b\n",
        "# made, long ago\nn,k\n1,a\n2,b\n",
        "My long trace\nn k\n1 a\n2 b\n",
    ] {
        let read = read_with(form, &["2"], |options| options.header = true);
        assert_eq!(read.unwrap().0, ["a", "b"], "{form}");
    }
}

#[test]
fn a_header_behind_a_hash_costs_no_data_row() {
    for form in [
        "#,word\n1,a\n2,word\n3,b\n",
        "# n word\n1 a\n2 word\n3 b\n",
        "#id,word\nx,a\ny,word\nz,b\n",
    ] {
        assert_eq!(rows(form, &["word"]), ["a", "word", "b"], "{form}");
        let numbered = read_with(form, &["2"], |options| options.header = true);
        assert_eq!(numbered.unwrap().0, ["a", "word", "b"], "{form}");
    }
    assert_eq!(rows("#,word\n1,word\n2,b\n", &["word"]), ["word", "b"]);
}

#[test]
fn an_unquoted_separator_in_the_last_column_is_refused_by_number_too() {
    let read = |column| read_with("f,t,a\na,b,30\nb,c,12,5\n", &[column], |o| o.header = true);
    assert!(read("3").unwrap_err().to_string().contains("has 4 fields"));
    assert_eq!(read("1").unwrap().0, ["a", "b"]);
}

#[test]
fn one_column_needs_no_name_and_keeps_its_spaces() {
    assert_eq!(rows("1 \n\n-2\n\"3\"", &[]), ["1", "-2", "3"]);
    assert_eq!(rows("1,\n2,\n", &[]), ["1", "2"]);
    assert_eq!(rows("{\"k\": 1}\n", &[]), ["1"]);
    assert_eq!(rows("{3F25}\n[a]\n", &[]), ["{3F25}", "[a]"]);
    let cities = ["New York", "Rome", "Paris, TX", "Oslo", "Bern"];
    assert_eq!(rows(&cities.join("\n"), &[]), cities);
    assert_eq!(rows(&cities.join("\n"), &["1"]), cities);
    assert_eq!(rows("key\na key\nmy key", &["key"]), ["a key", "my key"]);
    assert_eq!(rows("Users\nUser ID\n1\n", &["user id"]), ["1"]);
}

#[test]
fn text_that_only_looks_special_is_kept() {
    let file = "n,key\n1,#7\n2,5\" disk\n3,\"Big\" Joe\n4,key\n";
    assert_eq!(
        rows(file, &["key"]),
        ["#7", "5\" disk", "\"Big\" Joe", "key"]
    );
    assert_eq!(rows("\"#1\",a\n", &["1"]), ["#1"]);
    assert_eq!(rows("n\tkey\n\t#1\n", &["key"]), ["#1"]);
    let long = "150188698577042438264952193024.10";
    assert_eq!(rows(&format!("{{\"v\": {long}}}"), &["v"]), [long]);
    assert_eq!(rows("Key,key\n1,2\n", &["key"]), ["2"]);
    assert_eq!(rows("key,op\n", &["key"]), [""; 0]);
}

#[test]
fn a_doubtful_reading_is_a_warning_that_names_the_way_out() {
    for (text, columns, count, advice) in [
        ("block\n1\n2\n", &[][..], 3, "pass --header"),
        ("key,op\na,get\n", &["1"], 2, "pass --header"),
        ("k,n\n#a,1\nb,2\n", &["k"], 1, "line 2: a line skipped"),
        ("#fff\n000\n", &[], 1, "--no-comments"),
        ("k,n\na,1\nk,n\n", &["k"], 2, "line 3: the header appears"),
        (
            "k,n\na,1\nb\n",
            &["k"],
            2,
            "line 3: a row has more or fewer",
        ),
        ("1,a\n2,word\n3,b\n", &["word"], 1, "skipped as a title"),
        (
            "Word list\nkind word\nnoun a\n",
            &["word"],
            2,
            "remove the title",
        ),
        ("a\n,,\nb\n", &[], 2, "bare separators"),
    ] {
        let (rows, warnings) = read_with(text, columns, |_| {}).unwrap();
        assert_eq!(rows.len(), count, "{text}");
        assert!(warnings.contains(advice), "{text}: {warnings}");
    }
    for (text, advice) in [("Title\nkey\n1\n", "by name"), ("1\n2\n", "leave out")] {
        let (_, warnings) = read_with(text, &[], |options| options.header = true).unwrap();
        assert!(warnings.contains(advice), "{text}: {warnings}");
    }
    let kept = read_with("#fff\n000\n", &[], |options| options.no_comments = true);
    assert_eq!(kept.unwrap().0, ["#fff", "000"]);
}

#[test]
fn an_ambiguous_form_is_refused_until_a_flag_settles_it() {
    for (text, columns, separator, first) in [
        ("1,5;2\n3,5;4\n", &["1"][..], Separator::Semicolon, "1,5"),
        ("New York\nSan Jose\n", &[], Separator::None, "New York"),
        ("a b\nc d\ne\n", &["1"], Separator::Space, "a"),
    ] {
        assert!(refusal(text, columns).contains("--separator"), "{text}");
        let settled = read_with(text, columns, |options| options.separator = Some(separator));
        assert_eq!(settled.unwrap().0[0], first);
    }
}

#[test]
fn a_fault_names_its_place_and_cause() {
    for (text, columns, expected) in [
        ("", &[][..], "t: it is empty"),
        ("a,b\n1,2\n", &[], "Choose one with --key"),
        (
            "a,b\n1,2\n",
            &["c"],
            "\"c\"; the table starts with \"a\", \"b\"",
        ),
        ("a,b\n1,2\n", &["3"], "no column 3"),
        ("a,a\n1,2\n", &["a"], "columns 1 and 2 are both named"),
        (
            "a,b\n\n1,2\n3\n",
            &["b"],
            "row 2 (line 4): the row is too short",
        ),
        ("a,b\n1,\n", &["b"], "row 1 (line 2): column \"b\" is empty"),
        (
            "a,b\n1,2\n1,2,345\n",
            &["b"],
            "(line 3): the row has 3 fields",
        ),
        ("a,b\n1,\"2\n3,4\n", &["b"], "(line 2): a quote opens"),
        ("a,b\n1,\"2\n3,\"4\"\n", &["b"], "(line 2): a quote opens"),
        ("{\"a\": 1}\n{\"a\": 2", &["a"], "row 2 (line 2): bad JSON"),
        ("{\"a\": 1}{\"a\": 2}", &["a"], "row 1 (line 1): bad JSON"),
        (
            "{\"a\": 1}\n{\"b\": 2}",
            &["a"],
            "no column \"a\"; the row has \"b\"",
        ),
        ("{\"a\": null}", &["a"], "holds \"null\""),
        ("{\n\"rows\": [{\"a\": 1}]\n}", &["a"], "jq -c"),
    ] {
        let message = refusal(text, columns);
        assert!(message.contains(expected), "{text}: {message}");
    }
}

#[test]
fn rows_beyond_the_sample_are_read_and_checked_alike() {
    let file = format!("n,note\n{}", "7,\"two\nlines\"\n".repeat(3_000));
    assert_eq!(rows(&file, &["note"]), ["two\nlines"; 3_000]);
    assert!(refusal(&format!("{file}8\n"), &["note"]).contains("row 3001 (line 6002)"));
    let unclosed = format!("{file}8,\"{}", "x\n".repeat(600_000));
    assert!(refusal(&unclosed, &["note"]).contains("(line 6002): a quote opens"));
}
