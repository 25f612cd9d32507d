//! The look and the drawing that the replay report and the daemon's page share.
//!
//! Each function takes text and escapes it, unless it says that it takes HTML. Charts are laid out
//! by CSS, so that their labels keep their size on a phone, and need no script.

mod charts;

pub use charts::{Bar, Column, Stretch, Strip, bars, columns, timeline};

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// A sentence of ours, with what it has in backticks set as code.
pub fn prose(text: &str) -> String {
    let part = |(index, part): (usize, &str)| match index % 2 {
        0 => escape(part),
        _ => format!("<code>{}</code>", escape(part)),
    };
    text.split('`').enumerate().map(part).collect()
}

/// Each of `texts` in an element of its own.
pub fn elements<T: AsRef<str>>(tag: &str, texts: &[T]) -> String {
    texts.iter().map(|text| format!("<{tag}>{}</{tag}>", escape(text.as_ref()))).collect()
}

/// `head` and `body` are HTML.
pub fn document(title: &str, head: &str, body: &str) -> String {
    let (title, style) = (escape(title), include_str!("style.css"));
    format!(include_str!("document.html"), title = title, style = style, head = head, body = body)
}

/// `content` is HTML.
pub fn section(title: &str, content: &str) -> String {
    format!("<section><h2>{}</h2>\n{content}</section>\n", escape(title))
}

/// Its first `text_columns` are set left, the others right. On a phone each row becomes a block.
pub fn table(
    header: &[&str],
    text_columns: usize,
    rows: impl IntoIterator<Item = Vec<String>>,
) -> String {
    let class = |column: usize| if column < text_columns { " class=\"text\"" } else { "" };
    let heading =
        |(column, text): (usize, &&str)| format!("<th{}>{}</th>", class(column), escape(text));
    let cell = |(column, (text, title)): (usize, (&String, &&str))| {
        format!("<td{} data-title=\"{}\">{}</td>", class(column), escape(title), escape(text))
    };
    let row = |cells: Vec<String>| {
        format!("<tr>{}</tr>\n", cells.iter().zip(header).enumerate().map(cell).collect::<String>())
    };
    format!(
        "<div class=\"wide\"><table>\n<thead><tr>{}</tr></thead>\n{}</table></div>\n",
        header.iter().enumerate().map(heading).collect::<String>(),
        rows.into_iter().map(row).collect::<String>()
    )
}
