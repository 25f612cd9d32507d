//! Finds where a program is run, in a script, a crontab, a systemd unit or a udev rule.

/// With their numbers, without comments, and joined where a backslash continues one.
pub fn lines(text: &str) -> Vec<(usize, String)> {
    let (mut lines, mut continues) = (Vec::<(usize, String)>::new(), false);
    for (number, line) in
        (1..).zip(text.lines().map(str::trim)).filter(|line| !line.1.starts_with(['#', ';']))
    {
        let own = line.strip_suffix('\\').unwrap_or(line);
        match lines.last_mut().filter(|_| continues) {
            Some(last) => last.1 += &format!(" {own}"),
            None => lines.push((number, own.to_owned())),
        }
        continues = own.len() < line.len();
    }
    lines.retain(|line| !line.1.is_empty());
    lines
}

/// The arguments of each run of `program` in a line, also within quotes.
pub fn runs(line: &str, program: &str) -> Vec<Vec<String>> {
    let (mut runs, mut is_open) = (Vec::<Vec<String>>::new(), false);
    for word in shlex::split(line).unwrap_or_default() {
        let (own, is_last) =
            word.strip_suffix([';', '&']).map_or((&*word, false), |own| (own, true));
        let is_redirection = own.trim_start_matches(['1', '2']).starts_with(['>', '<', '|', '&']);
        // A redirection needs no space before it.
        let (own, is_last) =
            own.split_once('>').filter(|_| is_open).map_or((own, is_last), |parts| (parts.0, true));
        match runs.last_mut().filter(|_| is_open) {
            Some(run) if !is_redirection => run.extend((!own.is_empty()).then(|| own.to_owned())),
            Some(_) => is_open = false,
            None if own.rsplit(['/', '=']).next() == Some(program) => {
                runs.push(Vec::new());
                is_open = true;
            }
            None if own.len() < line.len() && own.contains(' ') && own.contains(program) => {
                runs.extend(self::runs(own, program))
            }
            None => {}
        }
        is_open &= !is_last;
    }
    runs
}
