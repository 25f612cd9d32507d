//! Finds where a program is run, in a script, a crontab, a systemd unit or a udev rule.

/// With their numbers, without comments, and joined where a backslash continues one.
pub fn lines(text: &str) -> Vec<(usize, String)> {
    let (mut lines, mut continues) = (Vec::<(usize, String)>::new(), false);
    let numbered = (1..).zip(text.lines().map(str::trim));
    for (number, line) in numbered.filter(|line| !line.1.starts_with(['#', ';'])) {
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

/// The arguments of each run of `program` in a line, also within quotes, but not in a message.
pub fn runs(line: &str, program: &str) -> Vec<Vec<String>> {
    let (mut runs, mut is_open) = (Vec::<Vec<String>>::new(), false);
    let mut is_message = false;
    for word in shlex::split(line).unwrap_or_default() {
        let own = word.trim_end_matches([';', '&']);
        let is_last = own.len() < word.len();
        let is_redirection = own.trim_start_matches(['1', '2']).starts_with(['>', '<', '|', '&']);
        // A redirection needs no space before it.
        let (own, is_last) =
            own.split_once('>').filter(|_| is_open).map_or((own, is_last), |parts| (parts.0, true));
        match runs.last_mut().filter(|_| is_open) {
            Some(run) if !is_redirection => run.extend((!own.is_empty()).then(|| own.to_owned())),
            Some(_) => is_open = false,
            None if is_message => is_message = !is_redirection,
            None if ["echo", "printf", "logger"].contains(&own) => is_message = true,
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
        is_message &= !is_last;
    }
    runs
}
