//! Texts that are joined from several columns, or from the messages of a chat.

use parquet::basic::Compression::UNCOMPRESSED;
use parquet::data_type::ByteArrayType;
use qsrank::io::{ReadOptions, Reader};

use crate::files::{column, parquet};
use crate::{Outcome, assert_refused, assert_refused_with, options, read_with};

fn of(columns: &[&str]) -> ReadOptions {
    options().texts().columns(columns.iter().copied())
}

/// A row for each of some `chats`.
fn read_chats(chats: &[&str]) -> Outcome {
    let lines = chats.iter().map(|chat| format!("{{\"chat\": {}}}\n", chat.replace('\n', " ")));
    read_with(String::from_iter(lines), &of(&["chat"]))
}

#[test]
fn several_columns_are_joined_in_the_given_order() {
    let json = r#"{"id": 7, "q": "Why?", "a": "So.", "n": 5}
{"id": 8, "q": "How?", "a": null, "n": 6}
{"id": 9, "n": 7}"#;
    let table = "id,q,a,n\n7,Why?,So.,5\n8,How?,,6\n9,N/A,,7\n";
    for file in [json, table] {
        let batch = read_with(file, &of(&["a", "q"]).carry("n").allow_missing()).batch;
        assert_eq!(batch.cells, [["So.\nWhy?", "How?", ""], ["5", "6", "7"]]);
        assert_eq!((batch.missing, batch.names.unwrap().concat()), (vec![2], "789".into()));
    }
    assert_refused_with(json, &of(&["q", "a"]), "line 3: field \"q\": the text is missing");
    assert_refused_with(json, &of(&["q", "n"]), "column \"n\" does not hold texts");
    assert_refused_with(json, &of(&["q", "q"]), "names \"q\" twice");
    let nested = "{\"q\": \"a\", \"a\": \"b\"}\n{\"q\": \"a\", \"a\": {\"text\": \"c\"}}";
    assert_refused_with(nested, &of(&["q", "a"]), "line 2: field \"a\": it is no text");
}

#[test]
fn the_first_shard_settles_what_a_pattern_stands_for() {
    let folder = tempfile::tempdir().unwrap();
    let shards =
        [r#"{"t1": "a", "t2": "b", "t3": 0}"#, r#"{"t2": "d", "t1": "c"}"#, r#"{"t2": "e"}"#];
    for (at, shard) in shards.iter().enumerate() {
        std::fs::write(folder.path().join(format!("{at}.jsonl")), shard).unwrap();
    }
    let mut reader = Reader::open(folder.path(), &of(&["t*"])).unwrap();
    assert_eq!(reader.read_all().unwrap().cells[0], ["a\nb", "c\nd", "e"]);
    assert!(reader.notes()[0].ends_with("joined from columns \"t1\", \"t2\""));
}

#[test]
fn every_form_of_a_chat_gives_the_same_text() {
    let Outcome { batch, notes } = read_chats(&[
        r#"[{"role": "user", "content": "Hi"}, {"role": "assistant", "content": "Yes?"}]"#,
        r#"[{"from": "human", "value": "Hi"}, {"from": "gpt", "value": "Yes?", "weight": null}]"#,
        r#"[{"role": "user", "content": [{"type": "text", "text": "Hi", "image_url": null},
            {"type": "text", "text": ""}, {"type": "output_text", "text": "Yes?"}]}]"#,
        r#"[{"role": "user", "parts": [{"text": "Hi"}]}, {"role": "model", "parts": ["Yes?"]}]"#,
        r#"["Hi", null, "", "Yes?"]"#,
        r#"[["Hi", "Yes?"]]"#,
        r#"[{"question": "Hi", "reply": "Yes?"}]"#,
        r#""Hi\nYes?""#,
    ]);
    assert_eq!((&batch.cells[0], &*notes), (&vec!["Hi\nYes?".to_owned(); 8], ""));
}

#[test]
fn what_is_no_text_still_tells_rows_apart() {
    let forms = [
        r#"{"content": [{"type": "image_url", "image_url": {"url": "X"}}]}"#,
        r#"{"content": [{"type": "input_audio", "text": "", "input_audio": {"data": "X"}}]}"#,
        r#"{"parts": [{"inline_data": {"data": "X"}}]}"#,
        r#"{"content": "", "images": ["X"]}"#,
        r#"{"content": null, "tool_calls": [{"id": "ID", "function": {"arguments": "X"}}]}"#,
        r#"{"content": [{"type": "tool_use", "id": "ID", "input": {"id": "X", "text": "a"}}]}"#,
        r#"{"content": [{"type": "tool_result", "tool_use_id": "ID", "content": "X"}]}"#,
    ];
    for (at, form) in forms.iter().enumerate() {
        let chat =
            |value, id| format!("[\"Look\", {}]", form.replace('X', value).replace("ID", id));
        let read = read_chats(&[&chat("one", "1"), &chat("one", "2"), &chat("two", "1")]);
        let [first, same, other] = &read.batch.cells[0][..] else { panic!("{read:?}") };
        assert!(first.starts_with("Look\n") && first == same && first != other, "{read:?}");
        assert_eq!(read.notes.contains("counts as one word"), at < 4, "{read:?}");
    }
}

#[test]
fn fields_that_are_left_out_are_named_once() {
    let line = r#"{"chat": [{"role": "user", "content": "Hi", "sent": 5, "embedding": [1, 2]}]}"#;
    let mut reader = crate::open("a", [line; 3].join("\n"), &of(&["chat"])).unwrap();
    while let Some(batch) = reader.next_batch(1).unwrap() {
        assert_eq!(batch.cells[0], ["Hi"]);
    }
    let note = r#"these fields of the messages are not compared: "embedding", "sent""#;
    assert_eq!(reader.notes(), [note]);
}

#[test]
fn lists_without_texts_are_refused() {
    let after_one = |chat: &str| format!("{{\"chat\": [\"a\"]}}\n{{\"chat\": {chat}}}");
    let deep = "[".repeat(100_000) + &"]".repeat(100_000);
    for (chat, cause) in [
        ("[]", "the text is missing"),
        (r#"[{"role": "user", "content": null}]"#, "the text is missing"),
        ("[\"a\", 1]", "the list holds a number"),
        (&deep, "it is nested over 64 deep"),
    ] {
        let part = format!("line 2: field \"chat\": {cause}");
        assert_refused_with(after_one(chat), &of(&["chat"]), &part);
    }
    assert_eq!(read_with(after_one("[]"), &of(&["chat"]).allow_missing()).batch.missing, [1]);
    assert_refused_with("{\"chat\": [1, 2]}", &of(&["chat"]), "does not hold texts");
}

#[test]
fn parquet_lists_in_their_old_forms() {
    let message = "optional binary role (UTF8); required binary content (UTF8);";
    for fields in [
        format!("repeated group chat {{ {message} }}"),
        format!("required group chat (LIST) {{ repeated group array {{ {message} }} }}"),
    ] {
        let file = |starts: &'static [i16]| {
            parquet(&fields, UNCOMPRESSED, 1, |group| {
                let texts = ["a".into(), "b".into(), "c".into()];
                column::<ByteArrayType>(group, &["user".into()], [&[2, 1, 1], starts]);
                column::<ByteArrayType>(group, &texts, [&[1, 1, 1], &[0, 1, 0]]);
            })
        };
        assert_eq!(read_with(file(&[0, 1, 0]), &of(&["chat"])).batch.cells[0], ["a\nb", "c"]);
        assert_refused_with(file(&[0, 0, 1]), &of(&["chat"]), "disagree in their lengths");
    }
}

#[test]
fn nan_is_named_in_an_indented_array() {
    let file = "[\n  {\n    \"embedding\": [\n      1.5,\n      NaN\n    ]\n  }\n]\n";
    assert_refused(file, "row 0: value 1: NaN is not allowed");
}

#[test]
fn json_below_a_fence_is_named_as_the_cause() {
    let file = "```jsonl\n{\"chat\": [\"a\"]}\n```\n";
    assert_refused_with(file, &of(&["chat"]), "line 2: JSON starts here");
}
