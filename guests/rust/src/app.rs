use crate::actor::Actors;
use crate::configuration::Watch;
use crate::frame::{Reader, Writer};
use crate::{Binding, BindingEvent, Code, Error, Event, Job, Request, Response, Result, Subscription};

pub(crate) type Handler<In, Out> = Box<dyn Fn(&In) -> Result<Out>>;
type Server = Box<dyn Fn(&App, Reader) -> Result<Writer>>;

/// A module's handlers.
#[derive(Default)]
pub struct App {
    manifest: Writer,
    pub(crate) routes: Vec<(String, Handler<Request, Response>)>,
    pub(crate) subscribers: Vec<(Subscription, Handler<Event, ()>)>,
    pub(crate) jobs: Vec<(String, Handler<Job, ()>)>,
    pub(crate) actors: Actors,
    pub(crate) bindings: Vec<(Binding, Handler<BindingEvent, Vec<u8>>)>,
    pub(crate) watches: Vec<Watch>,
    /// By their calls. Registering adds them, so a module holds no code for a kind of handler that it lacks.
    servers: Vec<(u32, Server)>,
}

impl App {
    pub(crate) fn new(register: fn(&mut App)) -> App {
        let mut app = App::default();
        register(&mut app);
        app
    }

    pub(crate) fn declare(&mut self, tag: u16, value: &[u8]) -> &mut App {
        self.manifest = std::mem::take(&mut self.manifest).bytes(tag, value);
        self
    }

    /// Answers calls. Patterns are such as `/echo`, `GET /orders/{id}` and `/files/{path...}`.
    pub fn route(&mut self, pattern: &str, handler: impl Fn(&Request) -> Result<Response> + 'static) -> &mut App {
        self.routes.push((pattern.to_owned(), Box::new(handler)));
        self.declare(1, pattern.as_bytes())
    }

    /// Consumes the events of a [`Topic`](crate::Topic) or a [`Subscription`]. An error has one delivered again.
    pub fn subscribe(&mut self, to: impl Into<Subscription>, handler: impl Fn(&Event) -> Result<()> + 'static) -> &mut App {
        let subscription = to.into();
        self.subscribers.push((subscription, Box::new(handler)));
        self.declare(2, &subscription.encode().0)
    }

    /// Runs the job of that name or, if the pattern ends in `*`, all whose names start that way.
    pub fn job(&mut self, pattern: &str, handler: impl Fn(&Job) -> Result<()> + 'static) -> &mut App {
        self.jobs.push((pattern.to_owned(), Box::new(handler)));
        self.declare(30, pattern.as_bytes())
    }

    pub(crate) fn hook(&mut self, name: &str, call: u32, hook: impl Fn(Reader) -> Result<Writer> + 'static) -> &mut App {
        self.answer(call, move |_, frame| hook(frame)).declare(50, name.as_bytes())
    }

    /// The first server for a call is the one that counts.
    pub(crate) fn answer(&mut self, call: u32, server: impl Fn(&App, Reader) -> Result<Writer> + 'static) -> &mut App {
        self.servers.push((call, Box::new(server)));
        self
    }

    /// A host calls only what the manifest declares.
    #[cfg_attr(not(target_arch = "wasm32"), allow(dead_code))]
    pub(crate) fn serve(&self, call: u32, frame: Reader) -> Result<Writer> {
        let done = |()| Writer::default();
        match call {
            1 => Ok(self.manifest.clone().frames(31, self.actors.manifest())),
            2 => self.routes[frame.int(7) as usize].1(&Request::decode(frame))
                .or_else(Response::of_refusal)
                .map(|response| response.encode()),
            3 => self.subscribers[frame.int(1) as usize].1(&Event::decode(frame)).map(done),
            30 => self.jobs[frame.int(1) as usize].1(&Job::decode(frame)).map(done),
            _ => match self.servers.iter().find(|server| server.0 == call) {
                Some((_, server)) => server(self, frame),
                None => Err(Error { code: Code::Unsupported, message: format!("this guest does not handle call {call}") }),
            },
        }
    }
}
