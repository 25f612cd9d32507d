//! `diskwatt top`.

use std::collections::{HashMap, VecDeque};
use std::io::IsTerminal;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::Layout;
use ratatui::style::{Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Cell, Row, Table, TableState};
use ratatui::{DefaultTerminal, Frame};

use crate::status::{DiskStatus, Status, ask};

const REFRESH: Duration = Duration::from_secs(1);
const REMEMBERED_SAMPLES: usize = 240;
const CONSUMER_ROWS: u16 = 5;
const PAGE: u16 = 10;
const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

#[derive(Default)]
struct Screen {
    status: Status,
    /// Watts by disk id, oldest first.
    history: HashMap<String, VecDeque<f64>>,
    /// Watts above idle since the last status, with the disk and the cgroup, most first.
    consumers: Vec<(f64, String, String)>,
    scroll: TableState,
    trouble: Option<String>,
}

pub fn execute(socket: &Path) -> Result<()> {
    let mut screen = Screen::default();
    screen.take(ask(socket)?);
    ensure!(std::io::stdout().is_terminal(), "top needs a terminal; `diskwatt status` prints once");
    let outcome = screen.run(&mut ratatui::try_init()?, socket);
    ratatui::restore();
    outcome
}

fn figure(text: String) -> Cell<'static> {
    Cell::new(Line::from(text).right_aligned())
}

impl Screen {
    fn run(&mut self, terminal: &mut DefaultTerminal, socket: &Path) -> Result<()> {
        let mut asked = Instant::now();
        loop {
            terminal.draw(|frame| self.draw(frame))?;
            if !event::poll(REFRESH.saturating_sub(asked.elapsed()))? {
                asked = Instant::now();
                self.trouble = ask(socket)
                    .map(|status| self.take(status))
                    .err()
                    .map(|error| error.to_string());
            } else if let Event::Key(key) = event::read()? {
                match key.code {
                    KeyCode::Char('q') | KeyCode::Esc => return Ok(()),
                    KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => {
                        return Ok(());
                    }
                    KeyCode::Down | KeyCode::Char('j') => self.scroll.select_next(),
                    KeyCode::Up | KeyCode::Char('k') => self.scroll.select_previous(),
                    KeyCode::PageDown => self.scroll.scroll_down_by(PAGE),
                    KeyCode::PageUp => self.scroll.scroll_up_by(PAGE),
                    KeyCode::Home => self.scroll.select_first(),
                    KeyCode::End => self.scroll.select_last(),
                    _ => {}
                }
            }
        }
    }

    fn take(&mut self, status: Status) {
        self.consumers.clear();
        for disk in &status.disks {
            let history = self.history.entry(disk.id.clone()).or_default();
            history.drain(..(history.len() + 1).saturating_sub(REMEMBERED_SAMPLES));
            history.push_back(disk.watts);
            let Some(before) = self.status.disks.iter().find(|before| before.id == disk.id) else {
                continue;
            };
            for (cgroup, joules) in &disk.joules_by_cgroup {
                let more = joules - before.joules_by_cgroup.get(cgroup).unwrap_or(&0.0);
                let watts = more / (disk.seconds - before.seconds).max(REFRESH.as_secs_f64());
                self.consumers
                    .extend((watts > 0.0).then(|| (watts, disk.device.clone(), cgroup.clone())));
            }
        }
        self.consumers.sort_by(|a, b| b.0.total_cmp(&a.0));
        self.status = status;
    }

    fn draw(&mut self, frame: &mut Frame) {
        let [title, disks, consumers, keys] =
            Layout::vertical([Length(2), Fill(1), Length(CONSUMER_ROWS + 2), Length(1)])
                .areas(frame.area());
        let sum =
            |figure: fn(&DiskStatus) -> f64| self.status.disks.iter().map(figure).sum::<f64>();
        let (count, watts, cost) =
            (self.status.disks.len(), sum(|disk| disk.watts), sum(|disk| disk.cost_per_year));
        let heading = format!(
            "diskwatt   {count} disk{}   {watts:.1} W   {cost:.2} a year",
            if count == 1 { "" } else { "s" }
        );
        frame.render_widget(heading.bold(), title);

        let columns = [10, 10, 6, 8, 6];
        let room = usize::from(disks.width)
            .saturating_sub(columns.iter().map(|&width| usize::from(width) + 1).sum());
        let peak =
            self.history.values().flatten().fold(f64::MIN_POSITIVE, |peak, &watts| peak.max(watts));
        let row = |disk: &DiskStatus| {
            let history = &self.history[&disk.id];
            let bar = |watts: &f64| BARS[((watts / peak * 7.0).round() as usize).min(7)];
            Row::new([
                Cell::new(disk.device.clone()),
                Cell::new(disk.state.clone()),
                figure(format!("{:.1}", disk.watts)),
                figure(format!("{:.3}", disk.kwh)),
                figure(disk.cycles_per_day.map_or("-".to_owned(), |limit| {
                    format!("{}/{limit}", disk.spin_downs_last_day)
                })),
                Cell::new(
                    history
                        .range(history.len().saturating_sub(room)..)
                        .map(bar)
                        .collect::<String>(),
                )
                .cyan(),
            ])
        };
        let header = [
            Cell::new("Disk"),
            Cell::new("State"),
            figure("Watts".into()),
            figure("kWh".into()),
            figure("Cycles".into()),
            Cell::new(format!("Power, 0 to {peak:.1} W")),
        ];
        let table = Table::new(
            self.status.disks.iter().map(row),
            columns.map(Length).into_iter().chain([Fill(1)]),
        );
        frame.render_stateful_widget(
            table.header(Row::new(header).bold()).row_highlight_style(Style::new().reversed()),
            disks,
            &mut self.scroll,
        );

        let row = |(watts, device, cgroup): &(f64, String, String)| {
            Row::new([
                Cell::new(device.clone()),
                figure(format!("{watts:.2}")),
                Cell::new(cgroup.clone()),
            ])
        };
        let header = Row::new([
            Cell::new("Disk"),
            figure("Watts".into()),
            Cell::new("Top consumers, above idle"),
        ]);
        frame.render_widget(
            Table::new(self.consumers.iter().map(row), [Length(10), Length(6), Fill(1)])
                .header(header.bold().top_margin(1)),
            consumers,
        );
        frame.render_widget(
            self.trouble
                .as_deref()
                .map_or("q quit   ↑ ↓ PgUp PgDn Home End scroll".dim(), Stylize::red),
            keys,
        );
    }
}
